import { Timer } from '../../support/timer.js';
import { TRANSACTION_TIMEOUT_MS } from '../limits.js';
import { detached } from '../message/syntax.js';

const SWEEP_MS = 1000;
const GENERATIONS = TRANSACTION_TIMEOUT_MS / SWEEP_MS + 1;

/**
 * Remembers completed transactions, so that retransmissions are recognised. Each entry stays for 32
 * to 33 s, which covers timers D, I, J, L and M. All entries share one timer.
 */
export class CompletedTransactions<T> {
  private readonly entries = new Map<string, T>();
  /** The keys added in each sweep period, newest first. */
  private generations: string[][] = [[]];
  private readonly timer = new Timer();

  get size(): number {
    return this.entries.size;
  }

  get(key: string): T | undefined {
    return this.entries.get(key);
  }

  add(key: string, value: T): void {
    const kept = detached(key);
    this.entries.set(kept, value);
    this.generations[0].push(kept);
    if (!this.timer.running) this.timer.set(SWEEP_MS, () => this.sweep());
  }

  clear(): void {
    this.timer.clear();
    this.entries.clear();
    this.generations = [[]];
  }

  private sweep(): void {
    if (this.generations.unshift([]) > GENERATIONS) {
      for (const key of this.generations.pop() ?? []) this.entries.delete(key);
    }
    if (this.entries.size > 0) this.timer.set(SWEEP_MS, () => this.sweep());
  }
}
