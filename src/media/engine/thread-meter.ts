/** The upper bounds of the buckets that ticks are counted in, by how late they began. */
export const LATENESS_BOUNDS_MS = [1, 2, 5, 10, 20, 50, 100, 500];

export const TRAFFIC_COUNTS = [
  'packetsSent',
  'packetsReceived',
  'packetsLost',
  'packetsLate',
  'concealedMs',
] as const;

export type Traffic = Record<(typeof TRAFFIC_COUNTS)[number], number>;

const VIDEO_COUNTS = [
  'packetsSent',
  'packetsReceived',
  'packetsLost',
  'refreshRequestsSent',
  'refreshRequestsReceived',
] as const;

export type VideoTraffic = Record<(typeof VIDEO_COUNTS)[number], number>;

export interface Lateness {
  /** One count for each bound, and a last for the ticks beyond them all. Not cumulative. */
  ticks: number[];
  sumMs: number;
}

const BUCKETS = LATENESS_BOUNDS_MS.length + 1;
const LATENESS_SUM = BUCKETS;
const TRAFFIC = LATENESS_SUM + 1;
const VIDEO = TRAFFIC + TRAFFIC_COUNTS.length;
const METER_BYTES = (VIDEO + VIDEO_COUNTS.length) * Float64Array.BYTES_PER_ELEMENT;

/**
 * A media thread's running totals, in shared memory. The main thread reads them, and a restarted
 * thread continues them.
 */
export class ThreadMeter {
  private readonly totals: Float64Array;

  constructor(readonly memory = new SharedArrayBuffer(METER_BYTES)) {
    this.totals = new Float64Array(memory);
  }

  get lateness(): Lateness {
    return { ticks: [...this.totals.subarray(0, BUCKETS)], sumMs: this.totals[LATENESS_SUM] };
  }

  total(count: keyof Traffic): number {
    return this.totals[TRAFFIC + TRAFFIC_COUNTS.indexOf(count)];
  }

  videoTotal(count: keyof VideoTraffic): number {
    return this.totals[VIDEO + VIDEO_COUNTS.indexOf(count)];
  }

  noteTick(lateMs: number): void {
    let bucket = 0;
    while (bucket < BUCKETS - 1 && lateMs > LATENESS_BOUNDS_MS[bucket]) bucket++;
    this.totals[bucket]++;
    if (lateMs > 0) this.totals[LATENESS_SUM] += lateMs;
  }

  /** Adds what a stream has gained since `counted`, and brings `counted` up to date. */
  noteTraffic(stream: Traffic, counted: Traffic): void {
    this.add(TRAFFIC, TRAFFIC_COUNTS, stream, counted);
  }

  noteVideo(stream: VideoTraffic, counted: VideoTraffic): void {
    this.add(VIDEO, VIDEO_COUNTS, stream, counted);
  }

  private add<Count extends string>(
    first: number,
    counts: readonly Count[],
    stream: Record<Count, number>,
    counted: Record<Count, number>,
  ): void {
    counts.forEach((count, index) => {
      // A stream's loss count falls when a late packet arrives, but a total must never decrease.
      if (stream[count] <= counted[count]) return;
      this.totals[first + index] += stream[count] - counted[count];
      counted[count] = stream[count];
    });
  }
}
