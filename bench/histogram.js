const BINS_PER_MS = 10;
const LONGEST_MS = 5000;

/** Times, rounded up to a tenth of a millisecond. */
export class Histogram {
  bins = new Uint32Array(LONGEST_MS * BINS_PER_MS + 1);
  count = 0;
  maxMs = 0;

  add(ms) {
    this.bins[Math.ceil(Math.min(ms, LONGEST_MS) * BINS_PER_MS)]++;
    this.count++;
    if (ms > this.maxMs) this.maxMs = ms;
  }

  /** NaN when there are no times, which meets no target. */
  get p99Ms() {
    if (this.count === 0) return NaN;
    let seen = 0;
    const bin = this.bins.findIndex((count) => (seen += count) >= 0.99 * this.count);
    return bin === this.bins.length - 1 ? this.maxMs : Math.min(this.maxMs, bin / BINS_PER_MS);
  }
}
