import { SerialQueue } from '../../support/async.js';

/** Changes to one file happen one at a time, in the order in which they were asked for. */
export class Turns {
  // Looking a path up takes time, and a later request must not overtake meanwhile.
  private readonly arrivals = new SerialQueue();
  private readonly lastTurns = new Map<string, Promise<unknown>>();

  /** Runs `task` once every earlier task for its file is over. */
  async take<T>(
    findPath: () => string | Promise<string>,
    task: (path: string) => Promise<T>,
  ): Promise<T> {
    const { result } = await this.arrivals.run(async () => {
      const path = await findPath();
      const key = path.normalize();
      const result = Promise.resolve(this.lastTurns.get(key)).then(() => task(path));
      const turn = Promise.allSettled([result]).then(() => {
        if (this.lastTurns.get(key) === turn) this.lastTurns.delete(key);
      });
      this.lastTurns.set(key, turn);
      return { result };
    });
    return result;
  }

  async allOver(): Promise<void> {
    await this.arrivals.run(() => undefined);
    await Promise.all(this.lastTurns.values());
  }
}
