// Rooms in which each leg hums its own tone. Shared by the conference-*.test.js files.
import { expect } from 'vitest';
import { amplitudeAt, decibels } from '../../harness/audio.js';
import { sleep } from '../../harness/virtual-time.js';

// None is a harmonic of another, or a tone that the clamps remove.
export const HUMS = { a: 310, b: 560, c: 810, d: 1370, e: 1730 };
export const HUM_AMPLITUDE = 4000;

/** `leg` is what follows `<configure_leg` in the INVITE, up to and with its last `>`. */
export function join(world, leg, options = {}) {
  return world.dial('conf=room', { mscml: leg && `<configure_leg ${leg}`, ...options });
}

/** Joins a humming leg for each name in `HUMS` that `legs` has, with its attributes and codec. */
export async function hummers(world, legs, codecs = {}) {
  const room = {};
  for (const [name, attributes] of Object.entries(legs)) {
    const options = { codecs: [codecs[name] ?? 'PCMU'] };
    room[name] = await join(world, `id="${name}" ${attributes}/>`, options);
    expect(await room[name].nextResponse()).toMatchObject({ code: '200', id: name });
    room[name].phone.hum(HUMS[name], HUM_AMPLITUDE);
  }
  return room;
}

export async function configure(caller, attributes, children = '') {
  const response = await caller.ask(`<configure_leg ${attributes}>${children}</configure_leg>`);
  expect(response).toMatchObject({ code: '200' });
  return response;
}

export function team(action, ...ids) {
  const teammates = ids.map((id) => `<teammate id="${id}"/>`).join('');
  return `<configure_team action="${action}">${teammates}</configure_team>`;
}

/** The level of `hz` in what a caller hears next, in dB against a hum. */
export async function levelAt({ phone }, hz) {
  await sleep(160);
  return decibels(amplitudeAt(await phone.listen(100), hz, phone.sampleRate) / HUM_AMPLITUDE);
}

/** The hums that each leg hears. One that is neither whole (±1 dB) nor 40 dB down shows its level. */
export async function whoHears(room) {
  await sleep(160);
  const entries = Object.entries(room).map(async ([name, { phone }]) => {
    const pcm = await phone.listen(100);
    const marks = Object.entries(HUMS).map(([other, hz]) => {
      const db = decibels(amplitudeAt(pcm, hz, phone.sampleRate) / HUM_AMPLITUDE);
      return db < -40 ? '' : Math.abs(db) < 1 ? other : `${other}(${db.toFixed(0)} dB)`;
    });
    return [name, marks.join('')];
  });
  return Object.fromEntries(await Promise.all(entries));
}

export function peakOf(pcm) {
  return pcm.reduce((most, sample) => Math.max(most, Math.abs(sample)), 0);
}
