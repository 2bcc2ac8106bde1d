import { UNKNOWN_GAIN, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import { dequeue, type QueuedPacket } from './packet-queue.js';

/** This many frames in a row must be quiet before any is skipped. */
const QUIET_FRAMES = 5;
/** Quiet is 9 dB under the floor. In more noise, a faint key may not raise the gain. */
const QUIET_RATIO = 8;
/** The gain of steady noise varies by less than this. */
const MAX_RISE_DB = 3;
/** Packets are decoded again after this many, in case the level has crept up without the gain. */
const MAX_SKIPPED = 50;

const discarded = new Int16Array(WIDE_FRAME_SAMPLES);

/** Saves decoding a quiet caller's packets, for as long as the gain that they declare stays low. */
export class QuietGate {
  private quietFrames = 0;
  /** The gains of the last frame that was found quiet, and of the packet that was last judged. */
  private quietGain = 0;
  private lastGain = UNKNOWN_GAIN;
  private skips = 0;
  private lastSkipped: QueuedPacket | undefined = undefined;

  /** Judges a packet that is exactly the next frame. If it is to be skipped, pass it to `keep`. */
  canSkip({ decoder, payload, bytes }: QueuedPacket): boolean {
    this.lastGain = decoder.gainOf?.(payload, 0, bytes) ?? UNKNOWN_GAIN;
    if (this.quietFrames < QUIET_FRAMES || this.skips === MAX_SKIPPED) return false;
    return this.lastGain <= this.quietGain + MAX_RISE_DB;
  }

  /** Takes over the head of a list, and returns the rest. */
  keep(packet: QueuedPacket): QueuedPacket | undefined {
    if (this.lastSkipped) dequeue(this.lastSkipped);
    const { next } = packet;
    packet.next = undefined;
    this.lastSkipped = packet;
    this.lastGain = UNKNOWN_GAIN;
    this.skips++;
    return next;
  }

  /** Call it before decoding. In faint noise, one packet is all that a decoder's state depends on. */
  catchUp(): void {
    const packet = this.lastSkipped;
    if (!packet) return;
    packet.decoder.decode(packet.payload, 0, packet.bytes, discarded, 0);
    dequeue(packet);
    this.lastSkipped = undefined;
    this.skips = 0;
  }

  /** Learns from a frame that was built. */
  noteFrame(power: number, floorPower: number): void {
    if (power * QUIET_RATIO >= floorPower) this.quietFrames = 0;
    else if (this.lastGain !== UNKNOWN_GAIN) {
      this.quietGain = this.lastGain;
      this.quietFrames = Math.min(this.quietFrames + 1, QUIET_FRAMES);
    }
    this.lastGain = UNKNOWN_GAIN;
  }
}
