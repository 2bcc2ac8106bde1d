// Turns encoded frames of 20 ms into packets of another length.
import { FRAME_MS, type OpusPreferences } from '../codecs/codec.js';
import { PacketJoiner } from '../codecs/opus/join-packets.js';
import { type EncodedFrame, FRAME_DATA_BYTES } from '../codecs/frame-encoder.js';
import { HEADER_BYTES, outgoing } from './packet.js';

/** For a codec whose bytes are samples, and can be cut anywhere. */
export class Repacketiser {
  waitingMs = 0;
  protected readonly waiting = new Uint8Array(2 * FRAME_DATA_BYTES);
  protected bytes = 0;

  add(frame: EncodedFrame): void {
    this.waiting.set(frame.data, this.bytes);
    this.bytes += frame.bytes;
    this.waitingMs += FRAME_MS;
  }

  /** Moves a payload of at most `ms` into `outgoing`, and returns its size. */
  take(ms: number): number {
    return this.takeBytes((this.bytes * ms) / this.waitingMs, ms);
  }

  protected takeBytes(bytes: number, ms: number): number {
    const { waiting } = this;
    for (let i = 0; i < bytes; i++) outgoing[HEADER_BYTES + i] = waiting[i];
    waiting.copyWithin(0, bytes, this.bytes);
    this.bytes -= bytes;
    this.waitingMs -= ms;
    return bytes;
  }
}

/** Never holds more than two packets: the 10 ms halves of a frame, or two frames to be joined. */
export class OpusRepacketiser extends Repacketiser {
  private firstBytes = 0;
  private firstMs = 0;
  private readonly joiner: PacketJoiner;

  constructor(preferences: OpusPreferences | undefined) {
    super();
    const { cbr, maxBitsPerSecond = Infinity } = preferences ?? {};
    this.joiner = new PacketJoiner(cbr ? 0 : Math.floor((maxBitsPerSecond * 2 * FRAME_MS) / 8000));
  }

  override add(frame: EncodedFrame): void {
    if (this.bytes === 0) {
      this.firstBytes = frame.firstBytes || frame.bytes;
      this.firstMs = frame.firstBytes ? FRAME_MS / 2 : FRAME_MS;
    }
    super.add(frame);
  }

  override take(ms: number): number {
    const { waiting, firstBytes, bytes } = this;
    const joined =
      ms > FRAME_MS && this.joiner.join(waiting, firstBytes, bytes, outgoing, HEADER_BYTES);
    if (joined) {
      this.bytes = this.waitingMs = 0;
      return joined;
    }
    this.firstBytes = bytes - firstBytes;
    return this.takeBytes(firstBytes, this.firstMs);
  }
}
