const RECENT = 0;
const SUSTAINED = 1;
const VIDEO = 2;
const RECENT_MS = 100;
const SUSTAINED_MS = 1000;

/** The share of its time that a media thread spends on ticks. It writes; the main thread reads. */
export class LoadGauge {
  private readonly shares: Float32Array;

  constructor(readonly memory = new SharedArrayBuffer(3 * Float32Array.BYTES_PER_ELEMENT)) {
    this.shares = new Float32Array(memory);
  }

  /** From 0 to 1, over about the last tenth of a second. */
  get recent(): number {
    return this.shares[RECENT];
  }

  /** From 0 to 1, over about the last second. */
  get sustained(): number {
    return this.shares[SUSTAINED];
  }

  /** How much of its budget of video packets it has used, over about the last second. */
  get video(): number {
    return this.shares[VIDEO];
  }

  noteVideo(share: number, slotMs: number): void {
    this.shares[VIDEO] += ((share - this.shares[VIDEO]) * slotMs) / SUSTAINED_MS;
  }

  /** Notes that `busyMs` of a slot of `slotMs` went on work. */
  note(busyMs: number, slotMs: number): void {
    const { shares } = this;
    // A big room may overrun its slot by up to a frame. Anything longer is a stall of the host, not
    // load.
    const share = Math.min(busyMs / slotMs, 4);
    shares[RECENT] += ((share - shares[RECENT]) * slotMs) / RECENT_MS;
    shares[SUSTAINED] += ((share - shares[SUSTAINED]) * slotMs) / SUSTAINED_MS;
  }

  reset(): void {
    this.shares.fill(0);
  }
}
