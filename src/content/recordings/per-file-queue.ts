import { SerialQueue } from '../../support/async.js';

/** Changes to one file happen one at a time, in the order in which they were asked for. */
export class PerFileQueue {
  // Resolving a path is asynchronous, so it is queued too: a later request must not overtake.
  private readonly lookups = new SerialQueue();
  private readonly lastTasks = new Map<string, Promise<unknown>>();

  /** Runs `task` once every earlier task for its file is over. */
  async run<T>(
    findPath: () => string | Promise<string>,
    task: (path: string) => Promise<T>,
  ): Promise<T> {
    const { result } = await this.lookups.run(async () => {
      const path = await findPath();
      const key = path.normalize();
      const result = Promise.resolve(this.lastTasks.get(key)).then(() => task(path));
      const settled = Promise.allSettled([result]).then(() => {
        if (this.lastTasks.get(key) === settled) this.lastTasks.delete(key);
      });
      this.lastTasks.set(key, settled);
      return { result };
    });
    return result;
  }

  async drained(): Promise<void> {
    await this.lookups.run(() => undefined);
    await Promise.all(this.lastTasks.values());
  }
}
