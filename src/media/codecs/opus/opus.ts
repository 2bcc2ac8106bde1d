// Opus (RFC 6716, RFC 7587), as mono at 16 kHz whatever the other end sends.
import { CODECS, type Decoder, type Encoder, type OpusPreferences } from '../codec.js';
import { MAX_PACKET_BYTES, MAX_PACKET_SAMPLES, type OpusRuntime } from './libopus.js';
import { silkGainOf } from './silk-gain.js';

const RATE = CODECS.opus.sampleRate;
// To turn error correction on, libopus wants more bits than to keep it on, or else narrows the band.
// Under this much loss it wants fewer, so a new encoder is told that for its first frame.
const FEC_START_PERCENT = 25;
// Far more than the bit rate needs, and small enough for any path's MTU.
const MAX_SENT_BYTES = 500;

// libopus's own numbers.
const SET_BITRATE = 4002;
const SET_MAX_BANDWIDTH = 4004;
const SET_VBR = 4006;
const SET_COMPLEXITY = 4010;
const SET_INBAND_FEC = 4012;
const SET_PACKET_LOSS_PERCENT = 4014;
const SET_PHASE_INVERSION_DISABLED = 4046;
const NARROWBAND = 1101;
const MEDIUMBAND = 1102;

export interface OpusSettings extends Omit<OpusPreferences, 'fec' | 'dtx'> {
  /** The packet loss to spend bits on error correction for; 0 for none. */
  lossPercent: number;
  bitsPerSecond: number;
  complexity: number;
}

export const DEFAULT_SETTINGS: OpusSettings = {
  maxBitsPerSecond: Infinity,
  maxPlaybackHz: RATE,
  cbr: false,
  lossPercent: 0,
  bitsPerSecond: 24000,
  complexity: 3,
};

/** Takes 10, 20 or 40 ms at a time. Opus has no 30 ms frame. */
export class OpusEncoder implements Encoder {
  private state: number;
  private isStartingFec: boolean;

  /** With an `original`, it continues from where that one stands. */
  constructor(
    private readonly runtime: OpusRuntime,
    private settings = DEFAULT_SETTINGS,
    original?: OpusEncoder,
  ) {
    this.state = runtime.library._malloc(runtime.encoderBytes);
    if (this.state === 0) throw new Error('There is no memory for another Opus encoder.');
    const from = original?.state ?? runtime.newEncoder;
    runtime.library.HEAPU8.copyWithin(this.state, from, from + runtime.encoderBytes);
    const { maxPlaybackHz, cbr, lossPercent } = settings;
    if (maxPlaybackHz <= 12000)
      this.set(SET_MAX_BANDWIDTH, maxPlaybackHz <= 8000 ? NARROWBAND : MEDIUMBAND);
    if (cbr) this.set(SET_VBR, 0);
    this.adapt(settings);
    this.isStartingFec = !original && lossPercent > 0;
    if (this.isStartingFec) this.setLoss(Math.max(lossPercent, FEC_START_PERCENT));
  }

  /** Takes settings with another bit rate, complexity or loss. */
  adapt(settings: OpusSettings): void {
    this.settings = settings;
    this.set(SET_BITRATE, Math.min(settings.bitsPerSecond, settings.maxBitsPerSecond));
    this.set(SET_COMPLEXITY, settings.complexity);
    this.setLoss(settings.lossPercent);
  }

  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number {
    if (this.state === 0) throw new Error('The Opus encoder is closed.');
    const { library, packet, pcm: input } = this.runtime;
    const words = library.HEAP16;
    const copied = Math.min(samples, MAX_PACKET_SAMPLES);
    for (let i = 0; i < copied; i++) words[(input >> 1) + i] = pcm[from + i];
    // The bit rate is only a target, which some sounds exceed for as long as they last.
    const allowed = (this.settings.maxBitsPerSecond * samples) / (8 * RATE);
    const room = Math.min(out.length - at, MAX_SENT_BYTES, allowed) | 0;
    const bytes = library._oc_encode(this.state, input, samples, packet, room);
    if (this.isStartingFec) this.setLoss(this.settings.lossPercent);
    this.isStartingFec = false;
    if (bytes < 0) {
      throw new Error(`Opus can't encode ${samples} samples into ${room} bytes (error ${bytes}).`);
    }
    const memory = library.HEAPU8;
    for (let i = 0; i < bytes; i++) out[at + i] = memory[packet + i];
    return bytes;
  }

  close(): void {
    if (this.state !== 0) this.runtime.library._free(this.state);
    this.state = 0;
  }

  private setLoss(percent: number): void {
    this.set(SET_INBAND_FEC, Number(percent > 0));
    this.set(SET_PACKET_LOSS_PERCENT, percent);
  }

  private set(request: number, value: number): void {
    this.runtime.library._oc_encoder_ctl(this.state, request, value);
  }
}

export class OpusDecoder implements Decoder {
  readonly gainOf = silkGainOf;
  private state: number;

  constructor(private readonly runtime: OpusRuntime) {
    this.state = runtime.library._oc_create_decoder(RATE, 1, runtime.error);
    if (this.state === 0) throw new Error('There is no memory for another Opus decoder.');
    // By default a mono decoder ignores phase inversion, which can lose a sound that is only in the
    // right channel.
    runtime.library._oc_decoder_ctl(this.state, SET_PHASE_INVERSION_DISABLED, 0);
  }

  samplesIn(payload: Uint8Array, from: number, bytes: number): number {
    const { library, packet } = this.runtime;
    if (!this.load(payload, from, bytes) || library._oc_packet_parse(packet, bytes) < 0) return 0;
    return Math.max(0, library._oc_packet_get_nb_samples(packet, bytes, RATE));
  }

  /** Also returns 0 for a packet that is too long for what is left of `out`. */
  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number {
    if (this.state === 0) throw new Error('The Opus decoder is closed.');
    if (!this.load(payload, from, bytes)) return 0;
    const { library, packet, pcm } = this.runtime;
    const room = Math.min(out.length - at, MAX_PACKET_SAMPLES);
    const samples = Math.max(0, library._oc_decode(this.state, packet, bytes, pcm, room, 0));
    const words = library.HEAP16;
    for (let i = 0; i < samples; i++) out[at + i] = words[(pcm >> 1) + i];
    return samples;
  }

  close(): void {
    if (this.state !== 0) this.runtime.library._oc_destroy_decoder(this.state);
    this.state = 0;
  }

  private load(payload: Uint8Array, from: number, bytes: number): boolean {
    // libopus would treat an empty packet as a lost one, and conceal it.
    if (bytes < 1 || bytes > MAX_PACKET_BYTES) return false;
    const { library, packet } = this.runtime;
    const memory = library.HEAPU8;
    for (let i = 0; i < bytes; i++) memory[packet + i] = payload[from + i];
    return true;
  }
}
