import { FRAME_MS } from '../../codecs/codec.js';
import type { LoadGauge } from '../load-gauge.js';
import type { SocketBackend } from '../sockets/socket.js';
import type { ThreadMeter } from '../thread-meter.js';

const SLOTS = 4;
export const SLOT_MS = FRAME_MS / SLOTS;
// After a longer stall, sending all that was missed would only flood the callers.
const LONGEST_CATCH_UP_MS = 500;
// This many legs are read, processed and sent together: few system calls, yet all stays in the CPU
// cache.
const BATCH_WEIGHT = 32;

// Left free at the end of a slot, for the last of the spare-time work and the event loop.
const SLOT_MARGIN_MS = 1;

/** A room, or a leg outside any room: something that does its work once a frame. */
export interface Tickable {
  /** Roughly how many legs' worth of work a tick is. */
  readonly weight: number;
  /**
   * Announces the sockets that the tick will read, so that the back end can read them in one batch.
   */
  prepareRead(): void;
  tick(nowMs: number): void;
  /** Called after an exception in its tick. It is never ticked again. */
  fail(error: unknown): void;
}

export interface HalfTicker {
  halfTick(): void;
  fail(error: unknown): void;
}

/** Work that follows each slot's audio, and stops when `performance.now()` reaches `untilMs`. */
export interface SpareTimeWork {
  /** Returns the share of its budget that it used. */
  run(untilMs: number): number;
}

export interface Clock {
  /** Added to `performance.now()`, gives a time that all threads agree on. */
  offsetMs: number;
  /** Where within a slot this thread wakes, so that threads take turns on the cores. */
  phaseMs: number;
}

/**
 * The drift-free 20 ms clock. Legs and rooms are spread over four slots, so that packets don't
 * leave in one burst.
 */
export class Schedule {
  spareTimeWork: SpareTimeWork | undefined = undefined;
  private readonly slots = Array.from({ length: SLOTS }, () => new Set<Tickable>());
  /** Each slot's total weight when it last ran, plus what was added since. */
  private readonly weights = new Array<number>(SLOTS).fill(0);
  private readonly slotOf = new Map<Tickable, number>();
  private readonly halves = Array.from({ length: SLOTS }, () => new Set<HalfTicker>());
  /** The number of the next wake-up, counted from the zero of the shared clock. */
  private turn = 0;
  private running = false;
  private readonly batch: Tickable[] = [];

  constructor(
    private readonly backend: SocketBackend,
    private readonly clock: Clock,
    private readonly gauge: LoadGauge,
    private readonly meter: ThreadMeter,
    private readonly beforeTick: () => void,
  ) {}

  get nowMs(): number {
    return Math.round(performance.now() + this.clock.offsetMs);
  }

  add(tickable: Tickable): void {
    if (this.slotOf.has(tickable)) return;
    const slot = this.weights.indexOf(Math.min(...this.weights));
    this.weights[slot] += tickable.weight;
    this.slots[slot].add(tickable);
    this.slotOf.set(tickable, slot);
    if (this.running) return;
    this.running = true;
    this.turn = this.turnAfterNow();
    this.sleep();
  }

  remove(tickable: Tickable): void {
    this.slots[this.slotOf.get(tickable) ?? 0].delete(tickable);
    this.slotOf.delete(tickable);
  }

  /**
   * From now on, runs `ticker` half a frame after `tickable`. Without a `tickable`, stops running
   * it.
   */
  setHalfTick(ticker: HalfTicker, tickable: Tickable | undefined): void {
    for (const half of this.halves) half.delete(ticker);
    const slot = tickable && this.slotOf.get(tickable);
    if (slot !== undefined) this.halves[(slot + SLOTS / 2) % SLOTS].add(ticker);
  }

  private turnAfterNow(): number {
    return Math.floor((performance.now() + this.clock.offsetMs - this.clock.phaseMs) / SLOT_MS) + 1;
  }

  private get dueAt(): number {
    return this.turn * SLOT_MS + this.clock.phaseMs - this.clock.offsetMs;
  }

  private sleep(): void {
    this.backend.wakeAt(this.dueAt, this.wake);
  }

  private readonly wake = (): void => {
    const startMs = performance.now();
    const lateMs = startMs - this.dueAt;
    this.meter.noteTick(lateMs);
    if (lateMs > LONGEST_CATCH_UP_MS) this.turn = this.turnAfterNow() - 1;
    this.beforeTick();
    this.runSlot(this.turn % SLOTS, this.turn * SLOT_MS);
    if (this.spareTimeWork) {
      this.gauge.noteVideo(this.spareTimeWork.run(this.dueAt + SLOT_MS - SLOT_MARGIN_MS), SLOT_MS);
    }
    this.gauge.note(performance.now() - startMs, SLOT_MS);
    this.turn++;
    this.running = this.slotOf.size > 0;
    if (this.running) this.sleep();
    else this.goIdle();
  };

  private goIdle(): void {
    this.gauge.reset();
    this.weights.fill(0);
  }

  private runSlot(slot: number, nowMs: number): void {
    for (const ticker of this.halves[slot]) {
      try {
        ticker.halfTick();
      } catch (error) {
        this.halves[slot].delete(ticker);
        ticker.fail(error);
      }
    }
    let total = 0;
    let batchedAt = 0;
    for (const tickable of this.slots[slot]) {
      try {
        tickable.prepareRead();
      } catch (error) {
        this.removeFailed(tickable, error);
        continue;
      }
      this.batch.push(tickable);
      if ((total += tickable.weight) - batchedAt < BATCH_WEIGHT) continue;
      this.runBatch(nowMs);
      batchedAt = total;
    }
    this.weights[slot] = total;
    this.runBatch(nowMs);
  }

  private removeFailed(tickable: Tickable, error: unknown): void {
    this.remove(tickable);
    tickable.fail(error);
  }

  private runBatch(nowMs: number): void {
    const { batch } = this;
    this.backend.collect();
    for (const tickable of batch) {
      try {
        tickable.tick(nowMs);
      } catch (error) {
        this.removeFailed(tickable, error);
      }
    }
    this.backend.flush();
    // Setting the length to 0 would free the array's storage, to be allocated again.
    while (batch.pop());
  }
}
