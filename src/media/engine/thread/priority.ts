// A media thread's scheduling priority. Only Linux has one for each thread.
import { setPriority } from 'node:os';
import type { LoadGauge } from '../load-gauge.js';

export type MediaPriority = 'realtime' | 'high' | 'normal';

/** Puts the calling thread into the real-time class or out of it. False if it may not. */
export type SetRealTime = (on: boolean) => boolean;

const MEDIA_NICENESS = -10;
// Shorter than Linux's default on two cores or more, and about as long as a busy slot's work.
const TIME_SLICE_US = 1000;
// A saturated real-time thread would starve the main thread, which is needed to end calls.
const YIELDING_LOAD = 0.85;
const RECLAIMING_LOAD = 0.75;

/** Keeps a thread in the real-time class for as long as its load leaves time for others. */
export class RealTimePriority {
  private held = true;

  constructor(
    private readonly setRealTime: SetRealTime,
    private readonly load: Pick<LoadGauge, 'sustained'>,
  ) {}

  /** On every tick. */
  review(): void {
    const wanted = this.load.sustained < (this.held ? YIELDING_LOAD : RECLAIMING_LOAD);
    if (wanted !== this.held) this.setRealTime((this.held = wanted));
  }
}

/**
 * Raises the priority as far towards `wanted` as the process may. Without it, packets leave with
 * more jitter.
 */
export async function raisePriority(
  wanted: MediaPriority,
  load: LoadGauge,
): Promise<RealTimePriority | undefined> {
  if (wanted === 'normal' || process.platform !== 'linux') return undefined;
  try {
    setPriority(MEDIA_NICENESS);
  } catch {
    // A process may be allowed the real-time class but not a negative nice value.
  }
  const native = await import('../sockets/linux/scheduling.js').catch(() => undefined);
  native?.setTimeSlice(TIME_SLICE_US);
  if (wanted === 'high') return undefined;
  return native?.setRealTime(true) ? new RealTimePriority(native.setRealTime, load) : undefined;
}
