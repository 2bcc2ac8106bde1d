// Work that is measured in calls and requests rather than in legs.
import { setTimeout as sleep } from 'node:timers/promises';
import { FRAME_MS } from '../dist/media/codecs/codec.js';
import { Histogram } from './histogram.js';
import { SLOT_MS } from './ticker.js';

// Lets the end of one prompt arrive before the next is asked for.
const REST_MS = 100;

/**
 * Starts calls (INVITE, <play>, response, BYE) on schedule, however the server copes. `failed`
 * includes the calls `refused` with 503; `firstError` is about another failure if there is one.
 */
export async function placeCalls(rig, calls, perSecond) {
  const [answers, refusals] = [new Histogram(), new Histogram()];
  const completedInSecond = new Array(Math.ceil(calls / perSecond)).fill(0);
  let [failed, firstError, firstRefusal] = [0, undefined, undefined];
  const startMs = performance.now();
  const dueMs = (index) => startMs + (1000 * index) / perSecond;
  // From when the call was due, so that a generator that falls behind can't flatter the result.
  const waitedMs = (index) => performance.now() - dueMs(index);
  const call = async (index) => {
    const dialog = rig.sip.createDialog('ivr');
    try {
      await rig.invite(dialog);
      answers.add(waitedMs(index));
      await rig.play(dialog).finally(() => rig.sip.hangUp(dialog));
      const second = Math.floor((performance.now() - startMs) / 1000);
      if (second < completedInSecond.length) completedInSecond[second]++;
    } catch ({ overloaded, message }) {
      failed++;
      if (!overloaded) return void (firstError ??= message);
      rig.sip.dialogs.delete(dialog.id);
      firstRefusal ??= message;
      refusals.add(waitedMs(index));
    }
  };
  const resentBefore = rig.sip.resent;
  const placed = [];
  while (placed.length < calls && !rig.sip.closed) {
    if (performance.now() < dueMs(placed.length)) await sleep(SLOT_MS);
    else placed.push(call(placed.length));
  }
  await Promise.all(placed);
  return {
    calls,
    failed,
    refused: refusals.count,
    firstError: firstError ?? firstRefusal,
    resent: rig.sip.resent - resentBefore,
    answerP99Ms: answers.p99Ms,
    refusalP99Ms: refusals.p99Ms,
    completedInSecond,
    overrunMs: waitedMs(calls),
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
