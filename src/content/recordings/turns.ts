import { Queue } from '../../support/async.js';

/** Changes to one file happen one at a time, in the order in which they were asked for. */
export class Turns {
  // Looking a path up takes time, and a later request must not overtake meanwhile.
  private readonly arrivals = new Queue();
  private readonly lastTurns = new Map<string, Promise<unknown>>();

  /** Runs `task` once every earlier task for any of its files is over. */
  async take<T>(
    findPaths: () => string[] | Promise<string[]>,
    task: (paths: string[]) => Promise<T>,
  ): Promise<T> {
    const { result } = await this.arrivals.run(async () => {
      const paths = await findPaths();
      const keys = paths.map((path) => path.normalize());
      const earlier = keys.flatMap((key) => this.lastTurns.get(key) ?? []);
      const result = Promise.all(earlier).then(() => task(paths));
      const turn = Promise.allSettled([result]).then(() => {
        for (const key of keys) if (this.lastTurns.get(key) === turn) this.lastTurns.delete(key);
      });
      for (const key of keys) this.lastTurns.set(key, turn);
      return { result };
    });
    return result;
  }

  async allOver(): Promise<void> {
    await this.arrivals.run(() => undefined);
    await Promise.all(this.lastTurns.values());
  }
}
