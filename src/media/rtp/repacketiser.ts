import { FRAME_MS } from '../codecs/codec.js';
import { type EncodedFrame, FRAME_DATA_BYTES } from '../codecs/frame-encoder.js';
import { HEADER_BYTES, outgoing } from './packet.js';

/** Turns encoded frames of 20 ms into packets of another length. */
export class Repacketiser {
  waitingMs = 0;
  private readonly waiting = new Uint8Array(2 * FRAME_DATA_BYTES);
  private bytes = 0;
  /** Set if the frame says where it is to be cut. Otherwise its bytes are samples. */
  private firstBytes = 0;

  add(frame: EncodedFrame): void {
    this.waiting.set(frame.data, this.bytes);
    this.bytes += frame.bytes;
    this.firstBytes = frame.firstBytes;
    this.waitingMs += FRAME_MS;
  }

  /** Moves a payload of `ms` into `outgoing`, and returns its size. */
  take(ms: number): number {
    const { waiting } = this;
    const bytes = this.firstBytes || (this.bytes * ms) / this.waitingMs;
    for (let i = 0; i < bytes; i++) outgoing[HEADER_BYTES + i] = waiting[i];
    waiting.copyWithin(0, bytes, this.bytes);
    this.bytes -= bytes;
    this.firstBytes = 0;
    this.waitingMs -= ms;
    return bytes;
  }
}
