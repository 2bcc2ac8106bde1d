// Which media thread takes a new leg or room.
import { Refusal } from '../../support/errors.js';

// Each running thread costs wake-ups, so a second one is used only once the first is this busy.
const COMFORTABLE_LOAD = 0.55;
const COMFORTABLE_BURST = 0.8;
// Beyond this load, one more call would make the others' audio stutter.
const OVERLOAD = 0.92;
// Video runs in the time that audio leaves. If its queues overflow, every leg loses its picture.
const MAX_LOAD_FOR_VIDEO = 0.65;
// A thread that seems busy with fewer legs than this is only being starved by other programs.
const MIN_LEGS_TO_OVERLOAD = 50;
// A plain G.711 leg's share of a thread. It accounts for new legs that the gauge has not yet
// measured.
const LIGHTEST_LEG = 1 / 3000;

export interface ThreadCandidate {
  readonly alive: boolean;
  readonly load: { readonly recent: number; readonly sustained: number; readonly video: number };
  readonly endpoints: { readonly size: number };
}

function busyness({ load, endpoints }: ThreadCandidate): number {
  return Math.max(load.sustained, load.video) + endpoints.size * LIGHTEST_LEG;
}

export function unlessOverloaded<T extends ThreadCandidate>(thread: T): T {
  if (thread.load.sustained < OVERLOAD || thread.endpoints.size < MIN_LEGS_TO_OVERLOAD)
    return thread;
  throw new Refusal(503, 'The media threads are fully loaded');
}

export function hasRoomForVideo({ load, endpoints }: ThreadCandidate): boolean {
  if (load.video >= MAX_LOAD_FOR_VIDEO) return false;
  return load.sustained < MAX_LOAD_FOR_VIDEO || endpoints.size < MIN_LEGS_TO_OVERLOAD;
}

/** A room may grow to any size and can't move, so it gets the thread with the most to spare. */
export function threadForRoom<T extends ThreadCandidate>(threads: readonly T[]): T {
  let best: T | undefined;
  for (const thread of threads) {
    if (thread.alive && (!best || busyness(thread) < busyness(best))) best = thread;
  }
  if (!best) throw new Refusal(503, 'A media thread is restarting');
  return unlessOverloaded(best);
}

/** A leg outside any room adds a small, known load, so such legs fill one thread after another. */
export function threadForLeg<T extends ThreadCandidate>(threads: readonly T[]): T {
  const isComfortable = ({ alive, load, endpoints }: T): boolean =>
    alive &&
    Math.max(load.sustained, endpoints.size * LIGHTEST_LEG) < COMFORTABLE_LOAD &&
    load.video < COMFORTABLE_LOAD &&
    load.recent < COMFORTABLE_BURST;
  return threads.find(isComfortable) ?? threadForRoom(threads);
}
