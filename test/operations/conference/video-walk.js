// A random walk of phones through two rooms. Each frame is stamped with who shot it, and with where
// it might be seen at that moment.
import fc from 'fast-check';
import { expect } from 'vitest';
import { joinUnits, unitsOf } from '../../../src/media/codecs/video/h264.js';
import { keyframeTraits } from '../../../src/media/codecs/video/traits.js';
import { tone } from '../../harness/audio.js';
import { dialVideo } from '../../harness/video-phone.js';
import { sleep } from '../../harness/virtual-time.js';
import { configure } from './conference-rig.js';

const PHONES = 4;
/** Time to pass over a stalled camera, and to ask the next one twice. */
const SETTLED_MS = 3200;

const place = fc.constantFrom('conf=a', 'conf=a', 'conf=b', 'ivr');
const mode = fc.constantFrom('full', 'full', 'full', 'mute', 'parked', 'private');
const seldom = fc.constantFrom(false, false, true);
const terms = {
  codec: fc.constantFrom('H264', 'H264', 'H264', 'VP8'),
  direction: fc.constantFrom('sendrecv', 'sendrecv', 'sendonly', 'recvonly', 'inactive'),
  removed: seldom,
  held: seldom,
  mux: fc.boolean(),
  rekey: fc.boolean(),
};
const action = fc.oneof(
  fc.record({ kind: fc.constant('offer'), terms: fc.record(terms, { requiredKeys: [] }) }),
  fc.record({ kind: fc.constantFrom('move', 'redial'), place, mode }),
  fc.record({ kind: fc.constant('mix'), mode }),
  fc.record({ kind: fc.constant('pause'), paused: seldom }),
  fc.record({ kind: fc.constant('talk') }),
);
const waitMs = fc.constantFrom(0, 0, 5, 20, 45, 100, 330, 600, SETTLED_MS);
export const steps = fc.array(fc.tuple(fc.nat(PHONES - 1), action, waitMs), {
  maxLength: 25,
  size: 'max',
});

function stamped(frame, stamp) {
  const add = (bytes) => Buffer.concat([bytes, Buffer.from(JSON.stringify(stamp))]);
  if (frame.codec !== 'H264') return { ...frame, data: add(frame.data) };
  const units = unitsOf(frame.data);
  return { ...frame, data: joinUnits(units.with(-1, add(units.at(-1)))) };
}

function stampOf({ data }) {
  const text = Buffer.from(data).toString('latin1');
  return JSON.parse(text.slice(text.lastIndexOf('{"id"')));
}

class Walker {
  #shots = 0;
  #last;

  constructor(world, id) {
    Object.assign(this, { world, id });
  }

  /** The room that may see it, if any. */
  get stage() {
    const sends = this.#has('sendonly') && this.mode === 'full' && !this.held;
    return sends && this.place !== 'ivr' ? this.place : 'nowhere';
  }

  sees(other) {
    const watches = this.#has('recvonly') && this.mode !== 'parked' && other !== this;
    const sameCodec = this.phone.options.codec === other.phone.options.codec;
    return watches && sameCodec && other.stage === this.place;
  }

  async dial(place, mode) {
    this.held = false;
    this.#last = undefined;
    this.phone = await dialVideo(this.world, place, {
      colour: 'red',
      ...(this.id % 2 === 1 && { srtp: true }),
      mscml: this.#enter(place, mode),
      editFrame: (frame) => stamped(frame, { id: this.id, shot: ++this.#shots, stage: this.stage }),
    });
  }

  async hangUp() {
    await this.phone.caller.hangUp();
    this.phone.close();
  }

  async act({ kind, place, mode, terms, paused }) {
    const { phone } = this;
    if (kind === 'talk') phone.caller.phone.say(tone(500, 500)).catch(() => undefined);
    else if (kind === 'pause') phone.paused = paused;
    else if (kind === 'offer') await this.#offer(terms);
    else if (kind === 'redial') await this.hangUp().then(() => this.dial(place, mode));
    else if (kind === 'move') await this.#offer({ user: place, mscml: this.#enter(place, mode) });
    else if (this.place !== 'ivr') await configure(phone.caller, `mixmode="${(this.mode = mode)}"`);
  }

  /** Judges, and forgets, what has come since the last step. */
  check(walkers) {
    const { packets, frames } = this.phone;
    this.phone.checkPackets();
    packets.splice(0, packets.length - 1);
    for (const frame of frames.splice(0)) {
      const { id, shot, stage } = stampOf(frame);
      const last = this.#last;
      expect({ stage, seen: this.sees(walkers[id]) }).toEqual({ stage: this.place, seen: true });
      if (!keyframeTraits(frame.codec, frame.data))
        expect([id, shot - 1]).toEqual([last?.id, last?.shot]);
      if (last) expect((frame.timestamp - last.timestamp) | 0).toBeGreaterThan(0);
      this.#last = { id, shot, ...frame };
    }
  }

  checkPicture(walkers) {
    const isDue = walkers.some((other) => this.sees(other) && !other.phone.paused);
    expect([this.id, this.#last?.atMs > performance.now() - 100]).toEqual([this.id, isDue]);
  }

  #has(direction) {
    const { removed, direction: ours } = this.phone.options;
    return !removed && ['sendrecv', direction].includes(ours);
  }

  /** Gives the MSCML for the INVITE. */
  #enter(place, mode) {
    Object.assign(this, { place, mode });
    return place === 'ivr' ? undefined : `<configure_leg mixmode="${mode}"/>`;
  }

  async #offer({ held = this.held, ...changes }) {
    this.held = held;
    await this.phone.reinvite({ ...changes, audioDirection: held ? 'sendonly' : 'sendrecv' });
    if (!changes.removed) return;
    // Video that comes back is a new stream.
    this.phone.packets.length = 0;
    this.#last = undefined;
  }
}

export async function walk(world, taken) {
  const walkers = Array.from({ length: PHONES }, (_, id) => new Walker(world, id));
  for (const walker of walkers) await walker.dial(walker.id > 0 ? 'conf=a' : 'conf=b', 'full');
  try {
    for (const [id, action, waitMs] of [...taken, [0, { kind: 'talk' }, SETTLED_MS]]) {
      await walkers[id].act(action);
      await sleep(waitMs);
      // What was sent in that same instant must arrive before the next step changes the rules.
      await new Promise(setImmediate);
      for (const walker of walkers) walker.check(walkers);
      if (waitMs === SETTLED_MS) for (const walker of walkers) walker.checkPicture(walkers);
    }
  } finally {
    for (const walker of walkers) await walker.hangUp();
  }
}
