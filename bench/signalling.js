// Work that is measured in calls and requests rather than in legs.
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAME_MS } from '../dist/media/codecs/codec.js';
import { Histogram } from './histogram.js';
import { SLOT_MS } from './ticker.js';

// Lets the end of one prompt arrive before the next is asked for.
const REST_MS = 100;

/** Starts calls (INVITE, <play>, response, BYE) on schedule, however the server copes. */
export async function placeCalls(rig, calls, perSecond) {
  const answers = new Histogram();
  const errors = [];
  const startMs = performance.now();
  const dueMs = (index) => startMs + (1000 * index) / perSecond;
  const call = async (index) => {
    const dialog = rig.sip.createDialog('ivr');
    await rig.invite(dialog);
    // From when the call was due, so that a generator that falls behind can't flatter the result.
    answers.add(performance.now() - dueMs(index));
    await rig.play(dialog).finally(() => rig.sip.hangUp(dialog));
  };
  const resentBefore = rig.sip.resent;
  const placed = [];
  while (placed.length < calls && !rig.sip.closed) {
    if (performance.now() < dueMs(placed.length)) await sleep(SLOT_MS);
    else placed.push(call(placed.length).catch((error) => errors.push(error.message)));
  }
  await Promise.all(placed);
  return {
    calls,
    failed: errors.length,
    firstError: errors[0],
    resent: rig.sip.resent - resentBefore,
    answerP99Ms: answers.p99Ms,
    overrunMs: performance.now() - dueMs(calls),
  };
}

/** Times <play> on further legs, from sending the INFO to the arrival of the first audible packet. */
export async function timePrompts(rig, legs, seconds) {
  const delays = new Histogram();
  const neverSignalled = new Int32Array(new SharedArrayBuffer(4));
  let unheard = 0;
  const timeLeg = async () => {
    const dialog = rig.sip.createDialog('ivr');
    const leg = await rig.addLeg(dialog);
    // This one fills the cache.
    await rig.play(dialog);
    await sleep(REST_MS);
    const endMs = performance.now() + 1000 * seconds;
    do {
      await sleep(Math.random() * FRAME_MS);
      // Timers fire just after the generator's tick; requests must fall anywhere in the server's.
      Atomics.wait(neverSignalled, 0, 0, Math.random() * SLOT_MS);
      const sentMs = rig.generator.stamped.nowMs();
      let heardMs = Infinity;
      leg.onAudible = (arrivalMs) => {
        if (arrivalMs > sentMs) heardMs = Math.min(heardMs, arrivalMs);
      };
      await rig.play(dialog);
      await sleep(REST_MS);
      if (heardMs === Infinity) unheard++;
      else delays.add(heardMs - sentMs);
    } while (performance.now() < endMs);
  };
  await Promise.all(Array.from({ length: legs }, timeLeg));
  return { prompts: delays.count + unheard, unheard, p99Ms: delays.p99Ms };
}
