// The audio tracks of movies: AAC-LC for MP4 and its kin, Opus for Matroska and Ogg.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { compileFunction } from 'node:vm';
import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../../media/codecs/codec.js';
import { loadOpus, type OpusRuntime } from '../../../media/codecs/opus/libopus.js';
import { Upsampler } from '../../../media/dsp/rate-change.js';
import { loadedOnce } from '../../loaded-once.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';
import { joined, text, u16, u32 } from '../fields.js';

export interface PacketEncoder {
  /** Takes 20 ms at 8 kHz, and gives the packet that this completes, if any. */
  encode(frame: Int16Array): Uint8Array | undefined;
  /** For an encoder that works a fragment at a time: encodes the buffered audio. */
  endFragment?(): Uint8Array[];
  close(): void;
}

export interface AudioCoding {
  packetMs: number;
  /** The encoder's delay (priming): what a decoder outputs before the first recorded sample. */
  delayMs: number;
  /** The approximate CPU time to encode one second. */
  costMsPerSecond: number;
  createEncoder(): Promise<PacketEncoder>;
}

export const AUDIO_BITS_PER_SECOND = 24_000;
/** At 8 kHz a packet would last 128 ms, too long for players that don't trim the last packet. */
export const AAC_RATE = 16_000;
export const AAC_PACKET_SAMPLES = 1024;

/** The parts of the module that we use. Pointers are byte offsets into its memory. */
interface AacLibrary {
  /** Replaced whenever the memory grows. */
  HEAPU8: Uint8Array;
  _init_encoder(channels: number, rate: number, bitsPerSecond: number): number;
  _get_encode_input_ptr(encoder: number, bytes: number): number;
  _send_frame(encoder: number, timestamp: bigint): number;
  _receive_packet(encoder: number): number;
  _get_encoded_data(encoder: number): number;
  _close_encoder(encoder: number): void;
}

// The package's own class starts a thread of 13 MB for each encoder, so we call the WebAssembly
// module beneath it. Its file mixes `exports` with `import.meta`, which neither loader takes.
async function loadAac(): Promise<AacLibrary> {
  const bundle = createRequire(import.meta.url).resolve('@mediabunny/aac-encoder');
  const source = await readFile(join(bundle, '../../modules/build/aac.js'), 'utf8');
  const exported = {} as { default: () => Promise<AacLibrary> };
  const define = compileFunction(source.replace('import.meta.url', "''"), ['exports']);
  define.call(undefined, exported);
  return exported.default();
}

class AacEncoder implements PacketEncoder {
  private state: number;
  private readonly input: number;
  private readonly upsampler = new Upsampler();
  private readonly wide = new Int16Array(WIDE_FRAME_SAMPLES);
  private readonly block = new Float32Array(AAC_PACKET_SAMPLES);
  private samples = 0;

  constructor(private readonly library: AacLibrary) {
    this.state = library._init_encoder(1, AAC_RATE, AUDIO_BITS_PER_SECOND);
    this.input = this.state && library._get_encode_input_ptr(this.state, this.block.byteLength);
    if (this.input !== 0) return;
    this.close();
    throw new Error('there is no memory for another AAC encoder');
  }

  encode(frame: Int16Array): Uint8Array | undefined {
    let packet: Uint8Array | undefined;
    this.upsampler.process(frame, this.wide);
    for (const sample of this.wide) {
      this.block[this.samples++ % AAC_PACKET_SAMPLES] = sample / 32768;
      if (this.samples % AAC_PACKET_SAMPLES === 0) packet = this.encodeBlock();
    }
    return packet;
  }

  close(): void {
    if (this.state !== 0) this.library._close_encoder(this.state);
    this.state = 0;
  }

  private encodeBlock(): Uint8Array | undefined {
    const { library, state } = this;
    library.HEAPU8.set(new Uint8Array(this.block.buffer), this.input);
    const status = library._send_frame(state, BigInt(this.samples - AAC_PACKET_SAMPLES));
    const bytes = status < 0 ? status : library._receive_packet(state);
    if (bytes < 0) throw new Error(`the AAC encoder failed (error ${bytes})`);
    if (bytes === 0) return undefined;
    const at = library._get_encoded_data(state);
    return library.HEAPU8.slice(at, at + bytes);
  }
}

// libopus's own numbers. This application has only CELT, which costs a fraction of what SILK does.
const APPLICATION_LOW_DELAY = 2051;
const SET_BITRATE = 4002;
const SET_COMPLEXITY = 4010;
const MAX_OPUS_BYTES = 1275;

class OpusTrackEncoder implements PacketEncoder {
  private state: number;

  constructor(private readonly runtime: OpusRuntime) {
    const { library, error } = runtime;
    this.state = library._oc_create_encoder(RECORDING_RATE, 1, APPLICATION_LOW_DELAY, error);
    if (this.state === 0) throw new Error('there is no memory for another Opus encoder');
    library._oc_encoder_ctl(this.state, SET_BITRATE, AUDIO_BITS_PER_SECOND);
    library._oc_encoder_ctl(this.state, SET_COMPLEXITY, 3);
  }

  encode(frame: Int16Array): Uint8Array {
    const { library, pcm, packet } = this.runtime;
    library.HEAP16.set(frame, pcm >> 1);
    const bytes = library._oc_encode(this.state, pcm, NARROW_FRAME_SAMPLES, packet, MAX_OPUS_BYTES);
    if (bytes < 0) throw new Error(`the Opus encoder failed (error ${bytes})`);
    return library.HEAPU8.slice(packet, packet + bytes);
  }

  close(): void {
    if (this.state !== 0) this.runtime.library._oc_destroy_encoder(this.state);
    this.state = 0;
  }
}

const aacLibrary = loadedOnce(loadAac);
const opusRuntime = loadedOnce(loadOpus);

export const AAC: AudioCoding = {
  packetMs: (1000 * AAC_PACKET_SAMPLES) / AAC_RATE,
  // One packet, and 2 ms in the upsampler.
  delayMs: 66,
  costMsPerSecond: 9,
  createEncoder: async () => new AacEncoder(await aacLibrary()),
};

export const OPUS: AudioCoding = {
  packetMs: 20,
  delayMs: 2.5,
  costMsPerSecond: 3,
  createEncoder: async () => new OpusTrackEncoder(await opusRuntime()),
};

/** Opus counts time at this rate, whatever it was given. */
export const OPUS_RATE = 48_000;

/** RFC 7845 5.1: version, channels, samples to skip, the original rate, gain and mapping. */
export const OPUS_HEAD = joined(
  text('OpusHead\x01\x01'),
  u16((OPUS.delayMs * OPUS_RATE) / 1000).reverse(),
  u32(RECORDING_RATE).reverse(),
  text('\0\0\0'),
);
