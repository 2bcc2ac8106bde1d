// Opus for shared frames. An encoder's state is too big to keep with each frame. But on speech, two
// encoders that have had the same audio for three frames differ by no more than their coding noise, so a
// stream can change from one to the other.
import { EncodedFrame, EncodingFormat, PRIMING_FRAMES, SILENT } from '../frame-encoder.js';
import type { EncodingNeeds, FrameEncoder } from '../frame-encoder.js';
import type { OpusRuntime } from './libopus.js';
import { DEFAULT_SETTINGS, OpusEncoder, type OpusSettings } from './opus.js';

const IDLE_FRAMES = 10;

// Needs are rounded, so that more calls have the same format. We never reach this bit rate.
const MAX_BITS_PER_SECOND = 64000;
const PLAYBACK_HZ = [8000, 12000];
const LOSS_PERCENTS = [0, 2, 5, 10, 20];
const MAX_LOSS_PERCENT = 40;
const MAX_FORMATS = 256;

// This takes 40% less time than the default, and speech has the same frequency-weighted SNR. But it
// needs the extra bits, and with error correction libopus would narrow its band.
const QUICK = { bitsPerSecond: 27000, complexity: 1 };
const MIN_LIMIT_FOR_QUICK = 40000;

class OpusFrameEncoder implements FrameEncoder {
  readonly canRestart = true;
  /** Present only while the stream carries frames of its own. */
  private encoder: OpusEncoder | undefined = undefined;
  /** The latest frames since silence, as a ring. */
  private readonly recent: Int16Array[];
  private recentFrames = 0;
  private next = 0;
  /** The mode and bandwidth of its last packet (RFC 6716 3.1). */
  private configuration = 0;

  constructor(private format: OpusFormat) {
    this.recent = Array.from({ length: PRIMING_FRAMES }, () => format.zeros.slice());
  }

  encode(pcm: Int16Array, out: EncodedFrame): void {
    this.write((this.encoder ??= this.resume(out)), pcm, out);
    this.prime(pcm);
  }

  follow(frame: EncodedFrame): void {
    this.close();
    if (frame.after === SILENT) this.recentFrames = 0;
  }

  prime(pcm: Int16Array): void {
    this.recent[this.next].set(pcm);
    this.next = (this.next + 1) % PRIMING_FRAMES;
    this.recentFrames = Math.min(this.recentFrames + 1, PRIMING_FRAMES);
  }

  changeOver(pcm: Int16Array, shared: EncodedFrame, steps: number, out: EncodedFrame): boolean {
    if (shared.isSilence) return true;
    if (steps >= PRIMING_FRAMES && shared.data[0] >> 3 === this.configuration) return true;
    this.encode(pcm, out);
    return false;
  }

  continueFrom({ encoder }: OpusFrameEncoder): void {
    if (encoder)
      this.encoder ??= new OpusEncoder(this.format.runtime, this.format.settings, encoder);
  }

  changeFormat(format: OpusFormat): void {
    this.format = format;
    this.encoder?.adapt(format.settings);
  }

  close(): void {
    this.encoder?.close();
    this.encoder = undefined;
  }

  /** Makes an encoder that has had the recent audio. */
  private resume(scratch: EncodedFrame): OpusEncoder {
    const encoder = new OpusEncoder(this.format.runtime, this.format.settings);
    for (let age = this.recentFrames; age > 0; age--) {
      const slot = (this.next + PRIMING_FRAMES - age) % PRIMING_FRAMES;
      this.write(encoder, this.recent[slot], scratch);
    }
    return encoder;
  }

  private write(encoder: OpusEncoder, pcm: Int16Array, out: EncodedFrame): void {
    const split = this.format.packetMs === 10 ? pcm.length / 2 : 0;
    const first = split && encoder.encode(pcm, 0, split, out.data, 0);
    out.bytes = first + encoder.encode(pcm, split, pcm.length - split, out.data, first);
    out.firstBytes = first;
    out.stateBytes = 0;
    this.configuration = out.data[0] >> 3;
  }
}

class OpusFormat extends EncodingFormat {
  readonly silence = new EncodedFrame();

  constructor(
    readonly runtime: OpusRuntime,
    readonly settings: OpusSettings,
    readonly packetMs: number,
  ) {
    super(packetMs === 40 ? 2 : 1);
    const encoder = this.createEncoder();
    for (let i = 0; i < IDLE_FRAMES; i++) encoder.encode(this.zeros, this.silence);
    encoder.close();
  }

  createEncoder(): FrameEncoder {
    return new OpusFrameEncoder(this);
  }
}

const formats = new Map<string, OpusFormat>();

export function opusFormat(runtime: OpusRuntime, needs: EncodingNeeds): EncodingFormat {
  const { maxBitsPerSecond = Infinity, maxPlaybackHz = Infinity, cbr, fec } = needs.opus ?? {};
  const loss = fec ? 100 * needs.lossShare : 0;
  const settings: OpusSettings = {
    ...DEFAULT_SETTINGS,
    ...(loss === 0 && !cbr && maxBitsPerSecond >= MIN_LIMIT_FOR_QUICK && QUICK),
    maxBitsPerSecond: Math.min(maxBitsPerSecond, MAX_BITS_PER_SECOND),
    maxPlaybackHz: PLAYBACK_HZ.find((hz) => maxPlaybackHz <= hz) ?? 16000,
    cbr: cbr === true,
    lossPercent: LOSS_PERCENTS.find((percent) => loss <= percent) ?? MAX_LOSS_PERCENT,
  };
  const key = `${Object.values(settings).join()},${needs.ptimeMs}`;
  const format = formats.get(key) ?? new OpusFormat(runtime, settings, needs.ptimeMs);
  // Peers choose the bit rate, so there could be any number. The least recently used one goes.
  formats.delete(key);
  formats.set(key, format);
  if (formats.size > MAX_FORMATS) formats.delete(formats.keys().next().value!);
  return format;
}
