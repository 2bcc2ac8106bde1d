// Which media thread takes a new leg or room.
import { Refusal } from '../../support/errors.js';

// Each running thread costs wake-ups, so a second one is used only once the first is this busy.
const COMFORTABLE_LOAD = 0.55;
const COMFORTABLE_BURST = 0.8;
// Rooms share a thread too, but only up to this load, which leaves them room to grow.
const LOAD_FOR_MORE_ROOMS = 0.35;
// A thread's rooms are taken to be ordinary, and mostly full, once there are this many of this size.
const SETTLED_ROOMS = 3;
const SETTLED_ROOM_LEGS = { least: 5, most: 30 };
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
  readonly rooms: number;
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

function leastBusy<T extends ThreadCandidate>(threads: readonly T[]): T {
  let best: T | undefined;
  for (const thread of threads) {
    if (thread.alive && (!best || busyness(thread) < busyness(best))) best = thread;
  }
  if (!best) throw new Refusal(503, 'A media thread is restarting');
  return unlessOverloaded(best);
}

function takesMoreRooms({ alive, load, endpoints, rooms }: ThreadCandidate): boolean {
  if (!alive || rooms < SETTLED_ROOMS) return false;
  const legsPerRoom = (endpoints.size - rooms) / rooms;
  if (legsPerRoom < SETTLED_ROOM_LEGS.least || legsPerRoom > SETTLED_ROOM_LEGS.most) return false;
  const { recent, sustained, video } = load;
  return Math.max(recent, sustained, video, endpoints.size * LIGHTEST_LEG) < LOAD_FOR_MORE_ROOMS;
}

/**
 * A room may grow to any size and can't move, so it gets the thread with the most to spare. But
 * where small rooms are the rule, they cost a fifth less on one thread than spread over two.
 */
export function threadForRoom<T extends ThreadCandidate>(threads: readonly T[]): T {
  return threads.find(takesMoreRooms) ?? leastBusy(threads);
}

/** A leg outside any room adds a small, known load, so such legs fill one thread after another. */
export function threadForLeg<T extends ThreadCandidate>(threads: readonly T[]): T {
  const isComfortable = ({ alive, load, endpoints }: T): boolean =>
    alive &&
    Math.max(load.sustained, endpoints.size * LIGHTEST_LEG) < COMFORTABLE_LOAD &&
    load.video < COMFORTABLE_LOAD &&
    load.recent < COMFORTABLE_BURST;
  return threads.find(isComfortable) ?? leastBusy(threads);
}
