import { UNKNOWN_GAIN, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import { dequeue, type QueuedPacket } from './packet-queue.js';

/** This many frames in a row must decode to less than the floor before any is skipped. */
const QUIET_FRAMES = 5;
/** Packets are decoded again after this many, in case the level has crept up without the gain. */
const MAX_SKIPPED = 50;
// The gain may rise by the room that is left under the floor, less a margin, and by this at most.
const MARGIN_DB = 4;
const MAX_RISE_DB = 8;

const discarded = new Int16Array(WIDE_FRAME_SAMPLES);

/** Saves decoding a quiet caller's packets, for as long as the gain that they declare stays low. */
export class QuietGate {
  private quietFrames = 0;
  private maxGain = 0;
  private skips = 0;
  private lastGain = UNKNOWN_GAIN;
  private lastSkipped: QueuedPacket | undefined = undefined;

  /** Judges a packet that is exactly the next frame. If it is to be skipped, pass it to `keep`. */
  canSkip({ decoder, payload, bytes }: QueuedPacket): boolean {
    this.lastGain = decoder.gainOf?.(payload, 0, bytes) ?? UNKNOWN_GAIN;
    return (
      this.quietFrames >= QUIET_FRAMES && this.lastGain <= this.maxGain && this.skips < MAX_SKIPPED
    );
  }

  /** Takes over the head of a list, and returns the rest. */
  keep(packet: QueuedPacket): QueuedPacket | undefined {
    if (this.lastSkipped) dequeue(this.lastSkipped);
    const { next } = packet;
    packet.next = undefined;
    this.lastSkipped = packet;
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
    const gain = this.lastGain;
    this.lastGain = UNKNOWN_GAIN;
    if (power >= floorPower) return void (this.quietFrames = 0);
    if (gain === UNKNOWN_GAIN) return;
    const roomDb = 10 * Math.log10(floorPower / (power + 1));
    const maxGain = gain + Math.min(Math.floor(roomDb) - MARGIN_DB, MAX_RISE_DB);
    // The first frames may still have the gain of the sound before them.
    this.maxGain = this.quietFrames === 0 ? maxGain : Math.min(maxGain, this.maxGain + 1);
    this.quietFrames = Math.min(this.quietFrames + 1, QUIET_FRAMES);
  }
}
