interface Lane {
  maxBytes: number;
  freePlaces: number;
  waiting: (() => void)[];
}

/** Bounds how many files are decoded at once. A short file never queues behind a long one. */
export class DecodeLanes {
  private readonly lanes: Lane[] = [
    { maxBytes: 128 * 1024, freePlaces: 16, waiting: [] },
    { maxBytes: 2 * 1024 * 1024, freePlaces: 4, waiting: [] },
    { maxBytes: Infinity, freePlaces: 2, waiting: [] },
  ];

  async run<T>(bytes: number, signal: AbortSignal, task: () => Promise<T>): Promise<T> {
    const lane = this.lanes[this.lanes.findIndex(({ maxBytes }) => bytes <= maxBytes)];
    if (lane.freePlaces > 0) lane.freePlaces--;
    else await new Promise<void>((resolve) => lane.waiting.push(resolve));
    try {
      signal.throwIfAborted();
      return await task();
    } finally {
      const next = lane.waiting.shift();
      if (next) next();
      else lane.freePlaces++;
    }
  }
}
