import type { RtpPacket } from './packet.js';

/** The clock rates that senders use by mistake, in timestamp units a millisecond. */
const KNOWN_RATES = [8, 16, 24, 32, 48];
/** Equal steps needed to accept an unusual rate. Fewer could be pauses of the same length. */
const STEPS_TO_CONFIRM = 3;

/**
 * Detects the real clock rate of a peer's timestamps. Some peers count G.722 or Opus in samples,
 * against RFC 3551 4.5.2 and RFC 7587 4.1, and a transcoder may keep another codec's timestamps.
 */
export class ClockRateDetector {
  private seen = 0;
  private run = 0;
  private lastSequence = 0;

  constructor(
    private readonly standardRate: number,
    private readonly samplesPerMs: number,
  ) {}

  /**
   * Takes a step of `units` over a packet of `samples`, which doesn't fit the rate in use. Returns
   * the rate to use from now on, in units a millisecond; or 0 if it stays.
   */
  noteStep(units: number, samples: number, { sequence, marker }: RtpPacket): number {
    const rate = (units * this.samplesPerMs) / samples;
    const continues = rate === this.seen && sequence === ((this.lastSequence + 1) & 0xffff);
    this.run = continues ? this.run + 1 : 1;
    this.lastSequence = sequence;
    if (!KNOWN_RATES.includes(rate)) return (this.seen = 0);
    this.seen = rate | 0;
    const isUsual = rate === this.standardRate || rate === this.samplesPerMs;
    // A marker announces a pause, but some senders set it on every packet.
    return (isUsual && !marker) || this.run >= STEPS_TO_CONFIRM ? this.seen : 0;
  }
}
