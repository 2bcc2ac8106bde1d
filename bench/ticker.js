import { FRAME_MS } from '../dist/media/codecs/codec.js';

export const SLOTS = 4;
export const SLOT_MS = FRAME_MS / SLOTS;
// Further behind than this, frames are dropped rather than sent in a burst.
const MAX_FRAMES_BEHIND = 5;
const BATCH_LEGS = 32;

/** Reads the sockets of `legs` and has each `serve`d, a batch at a time as a media thread does. */
export function serveInBatches(backend, legs, serve, frame) {
  for (let first = 0; first < legs.length; first += BATCH_LEGS) {
    const end = Math.min(first + BATCH_LEGS, legs.length);
    for (let i = first; i < end; i++) legs[i].socket.prepareRead?.();
    backend.collect();
    for (let i = first; i < end; i++) serve(legs[i], frame);
    backend.flush();
  }
}

/** Calls `tick(slot, frame)` for each slot of each 20 ms period, until `backend` is closed. */
export function startTicker(backend, tick) {
  const startMs = performance.now();
  let turn = 0;
  const wake = () => {
    const framesBehind = Math.floor((performance.now() - startMs - turn * SLOT_MS) / FRAME_MS);
    if (framesBehind > MAX_FRAMES_BEHIND) turn += framesBehind * SLOTS;
    tick(turn % SLOTS, Math.floor(turn / SLOTS));
    backend.wakeAt(startMs + ++turn * SLOT_MS, wake);
  };
  wake();
}
