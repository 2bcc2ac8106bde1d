import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  amplitudeAt,
  bytesOf,
  decibels,
  joined,
  keyFrequencies,
  noise,
  rms,
  silence,
  tone,
} from '../../harness/audio.js';
import { needs, outputOf } from '../../harness/tools.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';
import {
  configure,
  HUM_AMPLITUDE,
  hummers,
  HUMS,
  join,
  levelAt,
  peakOf,
  whoHears,
} from './conference-rig.js';

const KEYS = '0123456789*#ABCD';
const fixed = (side, db) => `<${side}gain><fixed level="${db}"/></${side}gain>`;
const near = (db) => expect.toSatisfy((level) => Math.abs(level - db) < 1, `${db} dB`);

/** Everything that `listener` hears during `action` and just after it. */
async function heardDuring({ phone }, action) {
  const from = phone.packets.length;
  await action();
  await sleep(300);
  return phone.heard(from);
}

describe('clamps', () => {
  async function keysIn(world, pcm) {
    const path = joinPath(world.directory, 'heard.s16');
    writeFileSync(path, bytesOf(pcm));
    await outputOf('sox', ['-r', 8000, path, '-r', 22050, '-t', 's16', `${path}.raw`]);
    const output = await outputOf('multimon-ng', ['-q', '-a', 'DTMF', '-t', 'raw', `${path}.raw`]);
    return String(output).replaceAll(/DTMF: |\n/g, '');
  }

  test.for([
    ['PCMU', 'tone'],
    ['PCMU', 'event'],
    ['PCMA', 'both'],
    ['G722', 'tone'],
    ['G722', 'event'],
    ['opus', 'tone'],
  ])(
    'multimon-ng finds keys sent in %s as %s only with dtmfclamp off',
    async ([codec, as], context) => {
      needs(context, 'multimon-ng');
      needs(context, 'sox');
      const world = await virtualWorld();
      const listener = await join(world);
      const presser = await join(world, undefined, { codecs: [codec] });
      const press = () => presser.phone.press(KEYS, { as, durationMs: 80, gapMs: 80 });
      // The odd gap starts each in-band key at another place in its frame.
      const tones = (rate) =>
        joined(
          ...[...KEYS].flatMap((key) => [
            tone(keyFrequencies(key), 80, { rate }),
            silence(81.25, rate),
          ]),
        );
      const send = as === 'tone' ? () => presser.phone.say(tones(presser.phone.sampleRate)) : press;
      await sleep(200);
      const clamped = await heardDuring(listener, send);
      expect(await keysIn(world, clamped)).toBe('');
      const loudMs = clamped.filter((sample) => Math.abs(sample) > 500).length / 8;
      expect(loudMs / KEYS.length).toBeLessThanOrEqual(codec.startsWith('PCM') ? 0 : 3);
      await configure(presser, 'dtmfclamp="no"');
      expect(await keysIn(world, await heardDuring(listener, send))).toBe(KEYS);
    },
  );

  test('scraps of tone beside an event are clamped with it', async () => {
    const world = await virtualWorld();
    const [listener, { phone }] = [await join(world), await join(world)];
    const scraps = joined(
      tone(keyFrequencies('5'), 18),
      silence(42),
      tone(keyFrequencies('5'), 18),
    );
    const heard = await heardDuring(listener, () =>
      Promise.all([phone.say(scraps), phone.press('5', { durationMs: 160 })]),
    );
    expect(peakOf(heard)).toBe(0);
  });

  test('a fax tone is heard only with toneclamp off', async () => {
    const world = await virtualWorld();
    const [listener, fax] = [await join(world), await join(world)];
    fax.phone.hum(2100, HUM_AMPLITUDE);
    await sleep(100);
    expect(await levelAt(listener, 2100)).toBe(-Infinity);
    await configure(fax, 'toneclamp="no"');
    expect(await levelAt(listener, 2100)).toEqual(near(0));
  });
});

describe('gains', () => {
  test('input gain is for all listeners, output gain for one, and each stays until changed', async () => {
    const { a, b, c } = await hummers(await virtualWorld(), { a: '', b: '', c: '' });
    await configure(a, '', fixed('input', -10));
    await configure(b, '', fixed('output', 6));
    await configure(a, 'dtmfclamp="no"');
    const levels = () =>
      Promise.all([levelAt(b, HUMS.a), levelAt(b, HUMS.c), levelAt(c, HUMS.a), levelAt(a, HUMS.b)]);
    expect(await levels()).toEqual([-4, 6, -10, 0].map(near));
    await configure(a, '', fixed('input', 0));
    await configure(b, '', fixed('output', 0));
    expect(await levels()).toEqual([0, 0, 0, 0].map(near));
  });

  test.each(['input', 'output'])(
    'automatic %s gain brings soft and loud to its target',
    async (side) => {
      const { a, b } = await hummers(await virtualWorld(), { a: '', b: '' });
      // A hum is at -15.1 dBm0.
      await configure(
        side === 'input' ? a : b,
        '',
        `<${side}gain><auto targetlevel="-15"/></${side}gain>`,
      );
      for (const amplitude of [1500, 16000]) {
        a.phone.hum(HUMS.a, amplitude);
        await sleep(2500);
        expect(await levelAt(b, HUMS.a)).toEqual(near(0));
      }
    },
  );

  test.each([
    ['<fixed level="-6"/>', '', -6],
    ['<fixed level="-6"/>', 'gaindelta="-4"', -10],
    ['<fixed level="-6"/>', 'gain="3"', 3],
    ['<auto startlevel="-9" targetlevel="-24"/>', '', -9],
    ['<auto startlevel="-9" targetlevel="-24"/>', 'gaindelta="-4"', -4],
    ['<auto startlevel="-9" targetlevel="-24"/>', 'gain="3"', 3],
  ])('under %s, a prompt with [%s] is at %d dB', async (gain, attribute, db) => {
    const world = await virtualWorld();
    world.prompt('e.wav', tone(HUMS.e, 1000, { amplitude: HUM_AMPLITUDE }));
    const leg = await join(
      world,
      `mixmode="parked"><outputgain>${gain}</outputgain></configure_leg>`,
    );
    await leg.send(`<play><prompt ${attribute}><audio url="e.wav"/></prompt></play>`);
    expect(await levelAt(leg, HUMS.e)).toEqual(near(db));
  });
});

describe('the mix', () => {
  test('has the loudest few, who yield only to one 3 dB louder, and any preferred leg', async () => {
    const world = await virtualWorld({ mixedTalkers: 2 });
    const { a, b } = await hummers(world, { a: '', b: '' });
    await sleep(100);
    const { c, d } = await hummers(world, { c: '', d: '' });
    expect(await whoHears({ a, b, c })).toEqual({ a: 'b', b: 'a', c: 'ab' });
    c.phone.hum(HUMS.c, HUM_AMPLITUDE * 1.25);
    expect(await whoHears({ d })).toEqual({ d: 'ab' });
    b.phone.hum(HUMS.b, HUM_AMPLITUDE / 2);
    await sleep(300);
    expect(await whoHears({ d })).toEqual({ d: 'ac(2 dB)' });
    await configure(b, 'mixmode="preferred"');
    expect(await whoHears({ d })).toEqual({ d: 'ab(-6 dB)c(2 dB)' });
  });

  test('of 200 noisy lines is no louder than four, and a word over them begins whole', async () => {
    const world = await virtualWorld();
    const lines = [];
    for (let i = 0; i < 200; i++) lines.push(await join(world));
    const [listener, talker] = [await join(world), await join(world)];
    lines.forEach(({ phone }, seed) => void phone.say(noise(700, 150, { seed })));
    await sleep(100);
    expect(decibels(rms(await listener.phone.listen(200)) / 150)).toEqual(near(6));
    const word = tone(HUMS.c, 100, { amplitude: 10000 });
    const heard = await heardDuring(listener, () => talker.phone.say(word));
    expect((rms(heard) ** 2 * heard.length) / (rms(word) ** 2 * word.length)).toBeGreaterThan(0.98);
  });

  test('passes a word sample for sample, after a fade of 2 ms', async () => {
    const world = await virtualWorld();
    const [listener, talker] = [await join(world), await join(world)];
    const sent = [];
    world.network.impair(({ bytes, from }) => {
      if (from.port === talker.phone.port) sent.push(bytes.subarray(12));
      return [0];
    });
    const word = noise(200, 3000).map((sample, i) => sample * (0.05 + i / 1600));
    await heardDuring(listener, () => talker.phone.say(word));
    const said = Buffer.concat(sent.filter((payload) => new Set(payload).size > 1));
    const heard = Buffer.concat(listener.phone.packets.map(({ payload }) => payload));
    // Mu-law has two codes for zero.
    const plain = (bytes) => Buffer.from(bytes.map((code) => (code === 0x7f ? 0xff : code)));
    expect(said).toHaveLength(1600);
    expect(plain(heard).includes(plain(said).subarray(16))).toBe(true);
  });

  test('has no click when a talker is muted, turned down, made private or hangs up', async () => {
    const world = await virtualWorld();
    const listener = await join(world);
    const { a } = await hummers(world, { a: '' });
    const changes = [
      ...['mute', 'full', 'private', 'full', 'parked', 'preferred'].map(
        (mode) => () => configure(a, `mixmode="${mode}"`),
      ),
      ...[-20, 0].map((db) => () => configure(a, '', fixed('input', db))),
      ...[-20, 0].map((db) => () => configure(listener, '', fixed('output', db))),
    ];
    for (const change of [...changes, ...changes, () => a.hangUp()]) {
      await sleep(140);
      await change();
    }
    await sleep(100);
    const heard = listener.phone.heard();
    const ownStep = (HUM_AMPLITUDE * 2 * Math.PI * HUMS.a) / 8000;
    expect(peakOf(heard)).toBeGreaterThan(0.95 * HUM_AMPLITUDE);
    expect(peakOf(heard.subarray(1).map((sample, i) => sample - heard[i]))).toBeLessThan(
      1.3 * ownStep,
    );
  });

  test('turns three shouts down instead of clipping, and forgets them in a silence', async () => {
    const world = await virtualWorld();
    const { a, b, c } = await hummers(world, { a: '', b: '', c: '' });
    const listener = await join(world);
    for (const [name, { phone }] of Object.entries({ a, b, c })) phone.hum(HUMS[name], 28000);
    await sleep(300);
    const pcm = await listener.phone.listen(200);
    const levels = ['a', 'b', 'c'].map((name) => amplitudeAt(pcm, HUMS[name]));
    expect(Math.min(...levels)).toBeGreaterThan(9000);
    // Clipping would put the strongest of its products at the sum of the three.
    expect(decibels(amplitudeAt(pcm, HUMS.a + HUMS.b + HUMS.c) / levels[0])).toBeLessThan(-40);
    for (const { phone } of [a, b, c]) phone.hush();
    await sleep(100);
    a.phone.hum(HUMS.a, HUM_AMPLITUDE);
    expect(await Promise.all([levelAt(listener, HUMS.a), levelAt(b, HUMS.a)])).toEqual(
      [0, 0].map(near),
    );
  });
});

describe('wideband', () => {
  test('G.722 and Opus callers keep it while a G.711 caller is in the room', async () => {
    const room = await hummers(
      await virtualWorld(),
      { a: '', b: '', c: '' },
      { a: 'G722', b: 'opus' },
    );
    const { a, b, c } = room;
    await sleep(300);
    expect(await whoHears(room)).toEqual({ a: 'bc', b: 'ac', c: 'ab' });
    a.phone.hum(5500, HUM_AMPLITUDE);
    b.phone.hum(6200, HUM_AMPLITUDE);
    await sleep(300);
    expect(Math.min(await levelAt(b, 5500), await levelAt(a, 6200))).toBeGreaterThan(-4);
    expect(Math.max(await levelAt(c, 8000 - 5500), await levelAt(c, 8000 - 6200))).toBeLessThan(
      -40,
    );
  });

  test('a leg changes codec in the room, and keeps its gain', async () => {
    const world = await virtualWorld();
    const { b, c } = await hummers(world, { b: '', c: '' }, { c: 'G722' });
    const a = await join(world, `>${fixed('input', -6)}</configure_leg>`, {
      codecs: ['G722', 'PCMU'],
    });
    a.phone.hum(HUMS.a, 2 * HUM_AMPLITUDE);
    for (const [type, rate] of [
      [9, 16000],
      [0, 8000],
      [9, 16000],
    ]) {
      await a.reinvite({
        editSdp: (sdp) => sdp.replace(/(RTP\/AVP) .*( \d+)\r/, `$1 ${type}$2\r`),
      });
      expect(a.phone.sampleRate).toBe(rate);
      expect(await whoHears({ a, b, c })).toEqual({ a: 'bc', b: 'ac', c: 'ab' });
    }
  });
});
