import { NARROW_FRAME_SAMPLES } from '../codecs/codec.js';
import type { G711 } from '../codecs/g711.js';
import type { RtpPacket } from './packet.js';

/** 100 ms. */
const DELAY_SAMPLES = 800;
const RING_SAMPLES = 8192;
/** This many packets in a row that miss the buffer mean that the sender's clock has moved. */
const MAX_MISSES = 3;

/** A fixed-delay jitter buffer for fax: modems survive a gap better than stretched audio. */
export class FixedJitterBuffer {
  private readonly ring = new Int16Array(RING_SAMPLES);
  private ssrc: number | undefined = undefined;
  /** The timestamp of the next sample to be pulled. */
  private timestamp = 0;
  private misses = 0;

  add(packet: RtpPacket, law: G711): void {
    const { data, payloadAt, payloadBytes, timestamp, ssrc } = packet;
    const lead = (timestamp - this.timestamp) | 0;
    if (ssrc !== this.ssrc || lead < 0 || lead + payloadBytes > RING_SAMPLES) {
      if (ssrc === this.ssrc && ++this.misses < MAX_MISSES) return;
      this.ssrc = ssrc;
      this.timestamp = (timestamp - DELAY_SAMPLES) | 0;
      this.ring.fill(0);
    }
    this.misses = 0;
    const start = timestamp & (RING_SAMPLES - 1);
    const beforeWrap = Math.min(payloadBytes, RING_SAMPLES - start);
    law.decode(data, payloadAt, beforeWrap, this.ring, start);
    law.decode(data, payloadAt + beforeWrap, payloadBytes - beforeWrap, this.ring, 0);
  }

  /** The next 20 ms, with silence for whatever has not come. */
  pull(): Int16Array {
    const frame = new Int16Array(NARROW_FRAME_SAMPLES);
    for (let i = 0; i < frame.length; i++) {
      const at = (this.timestamp + i) & (RING_SAMPLES - 1);
      frame[i] = this.ring[at];
      this.ring[at] = 0;
    }
    this.timestamp = (this.timestamp + frame.length) | 0;
    return frame;
  }
}
