import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { amplitudeAt, decibels, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { expectTune, PITCHES, quietest, soundOf, tuneOf } from '../../harness/hearing.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const audio = (...urls) => urls.map((url) => `<audio url="${url}"/>`).join('');
const SCALE = audio(...PITCHES.map((hz) => `${hz}.wav`));

/** A call to a server that has `400.wav` and so on. `play` waits until all of it has been heard. */
async function call({ codec = 'PCMU', itemMs = 200, settings } = {}) {
  const world = await virtualWorld(settings);
  for (const hz of PITCHES) world.prompt(`${hz}.wav`, tone(hz, itemMs));
  const caller = await world.dial('ivr', { codecs: [codec] });
  const { phone } = caller;
  let from = 0;
  const play = async (items, attributes = '') => {
    from = phone.packets.length;
    const response = await caller.ask(`<play><prompt ${attributes}>${items}</prompt></play>`);
    await sleep(60);
    return response;
  };
  const sound = () => soundOf(phone.heard(from));
  return { world, caller, phone, play, sound, heard: (...tune) => expectTune(phone, tune, from) };
}

describe.for(['PCMU', 'PCMA', 'G722', 'opus'])('a %s caller', (codec) => {
  test('hears items of odd lengths and mixed rates with no gap', async () => {
    const { world, phone, play, sound } = await call({ codec });
    world.prompt('a.wav', tone(600, 135));
    world.prompt('b.wav', tone(600, 45, { rate: 16000 }), 16000);
    world.prompt('c.wav', tone(600, 105, { rate: 44100 }), 44100);
    const response = await play(audio('a.wav', 'b.wav', 'c.wav', 'a.wav'), 'repeat="2"');
    expect(response).toMatchObject({ reason: 'EOF', playduration: '840', playoffset: '420' });
    const perMs = phone.sampleRate / 1000;
    expect(Math.abs(sound().length / perMs - 840)).toBeLessThan(20);
    expect(quietest(sound().subarray(20 * perMs, -20 * perMs), 4 * perMs)).toBeGreaterThan(1500);
  });

  test.for([
    ['rate="100"', 400],
    ['rate="-50"', 1600],
    ['ratedelta="25"', 640],
    ['rate="5000"', 200],
  ])('hears the same pitch under %s', async ([attribute, ms]) => {
    const { phone, play, sound, heard } = await call({ codec, itemMs: 400 });
    const response = await play(audio('400.wav', '1000.wav'), attribute);
    expect(response).toMatchObject({ playduration: String(ms), playoffset: '800' });
    heard([400, ms / 2], [1000, ms / 2]);
    const firstHalf = sound().subarray(0, sound().length >> 1);
    expect(amplitudeAt(firstHalf, 400, phone.sampleRate)).toBeGreaterThan(5000);
  });
});

describe.for(['PCMU', 'G722'])('the attributes of a prompt, over %s', (codec) => {
  // prettier-ignore
  test.for([
    ['offset="300"', 500, 800, [[600, 100], [800, 200], [1000, 200]]],
    ['offset="2100ms"', 300, 800, [[800, 100], [1000, 200]]],
    ['duration="0.5s"', 500, 500, [[400, 200], [600, 200], [800, 100]]],
    ['offset="600" repeat="2" delay="300" duration="800"', 800, 300, [[1000, 200], [0, 300], [400, 200], [600, 100]]],
    ['offset="700" repeat="infinite" duration="1s"', 1000, 100, [[1000, 100], [400, 200], [600, 200], [800, 200], [1000, 200], [400, 100]]],
    ['offset="600" delay="5s"', 200, 800, [[1000, 200]]],
    ['repeat="0"', 0, 0, []],
    ['repeat="0" offset="100"', 0, 100, []],
    ['duration="immediate"', 0, 0, []],
  ])('%s', async ([attributes, duration, offset, tune]) => {
    const { play, heard } = await call({ codec });
    const times = { playduration: String(duration), playoffset: String(offset) };
    expect(await play(SCALE, attributes)).toMatchObject({ code: '200', reason: 'EOF', ...times });
    heard(...tune);
  });

  test("an item's gain replaces the prompt's, its delta adds, and neither lasts", async () => {
    const { phone, play, sound } = await call({ codec });
    const levelsOf = (pcm) =>
      PITCHES.map((hz, index) => {
        const part = pcm.subarray((index * pcm.length) / 4, ((index + 1) * pcm.length) / 4);
        return Math.round(decibels(amplitudeAt(part, hz, phone.sampleRate) / 6000)) || 0;
      });
    const changed = '<audio url="600.wav" gain="3"/><audio url="800.wav" gaindelta="-4"/>';
    await play(audio('400.wav') + changed + audio('1000.wav'), 'gain="-6"');
    expect(levelsOf(sound())).toEqual([-6, 3, -10, -6]);
    await play(SCALE);
    expect(levelsOf(sound())).toEqual([0, 0, 0, 0]);
  });

  test('the playoffset of a stopped prompt resumes it with nothing lost or repeated', async () => {
    const { caller, phone, play, heard } = await call({ codec });
    await caller.send(`<play><prompt>${SCALE}</prompt></play>`);
    await sleep(310);
    const { reason, playduration, playoffset } = await caller.ask('<stop/>');
    await caller.nextResponse();
    await sleep(60);
    const offset = Number(playoffset);
    expect([reason, playduration]).toEqual(['stopped', playoffset]);
    // prettier-ignore
    expectTune(phone, [[400, 200], [600, offset - 200]]);
    await play(SCALE, `offset="${offset}"`);
    heard([600, 400 - offset], [800, 200], [1000, 200]);
  });
});

test('a wideband caller hears treble, and a narrowband one no alias of it', async () => {
  const { world, caller } = await call({ codec: 'G722' });
  world.prompt('bright.wav', tone([600, 5500], 400, { rate: 48000 }), 48000);
  const narrow = await world.dial('ivr');
  await Promise.all([caller, narrow].map((each) => each.ask('<play prompturl="bright.wav"/>')));
  expect(amplitudeAt(soundOf(caller.phone.heard()), 5500, 16000)).toBeGreaterThan(5000);
  expect(amplitudeAt(soundOf(narrow.phone.heard()), 600)).toBeGreaterThan(5500);
  expect(amplitudeAt(soundOf(narrow.phone.heard()), 8000 - 5500)).toBeLessThan(30);
});

test('a prompt longer than is loaded ahead plays through, and its offset wraps', async () => {
  const { world, play, heard } = await call();
  world.prompt('long.wav', tone(400, 31_000));
  const items = audio('long.wav', 'long.wav', 'long.wav', '600.wav');
  const response = await play(items, `offset="${93_200 + 92_800}"`);
  expect(response).toMatchObject({ playduration: '400', playoffset: '93200' });
  heard([400, 200], [600, 200]);
});

describe('ffkey and rwkey', () => {
  async function pressDuring(prompt, key, atMs, skip = '1s') {
    const { world, caller, phone } = await call({ itemMs: 1000 });
    world.prompt('long.wav', tone(400, 61_000));
    const keys = `ffkey="6" rwkey="4" skipinterval="${skip}" firstdigittimer="100"`;
    await caller.send(`<playcollect ${keys}>${prompt}</playcollect>`);
    await sleep(atMs);
    await phone.press(key);
    const { reason, digits, playduration, playoffset } = await caller.nextResponse();
    expect([reason, digits]).toEqual(['timeout', '']);
    const tune = tuneOf(phone);
    expect(tune.reduce((sum, [, ms]) => sum + ms, 0)).toBe(Number(playduration));
    return { pitches: tune.map(([hz]) => hz), ms: Number(playduration), at: Number(playoffset) };
  }

  test('forward skips across items', async () => {
    const result = await pressDuring(`<prompt>${SCALE}</prompt>`, '6', 500, '2s');
    expect(result).toEqual({ pitches: [400, 800, 1000], ms: 2000, at: 4000 });
  });

  test('rewind goes back across items', async () => {
    const result = await pressDuring(`<prompt>${SCALE}</prompt>`, '4', 1500);
    expect(result).toEqual({ pitches: [400, 600, 400, 600, 800, 1000], ms: 5000, at: 4000 });
  });

  test('rewind stops at the start, though play began later', async () => {
    const prompt = `<prompt offset="3s">${SCALE}</prompt>`;
    expect((await pressDuring(prompt, '4', 300, '60s')).pitches).toEqual([1000, ...PITCHES]);
  });

  test('rewind in the pause goes back into what was just heard', async () => {
    const prompt = `<prompt repeat="2" delay="1s">${audio('400.wav', '600.wav')}</prompt>`;
    const { pitches } = await pressDuring(prompt, '4', 2300, '500');
    expect(pitches).toEqual([400, 600, 0, 600, 0, 400, 600]);
  });

  test.for([
    ['loaded', SCALE, 4000],
    ['not yet loaded', audio('long.wav', 'long.wav', '600.wav'), 123_000],
  ])('forward past an end that is %s ends all the rounds', async ([, items, lengthMs]) => {
    const { ms, at } = await pressDuring(`<prompt repeat="3">${items}</prompt>`, '6', 300, '200s');
    expect(ms).toBeLessThan(500);
    expect(at).toBe(lengthMs);
  });
});

describe("an item that can't be played", () => {
  test('is skipped and logged, with no gap', async () => {
    const { world, play, heard } = await call();
    const response = await play(audio('400.wav', 'none.wav', '../out.wav', '600.wav'));
    expect(response).toMatchObject({ code: '200', reason: 'EOF', playduration: '400' });
    heard([400, 200], [600, 200]);
    const warnings = world.logs.filter(({ level }) => level === 'warn');
    expect(warnings.map(({ code }) => code)).toEqual([404, 403]);
  });

  test.for([
    ['none.wav', '500', '404', /no such file/],
    ['page.wav', '500', '415', /HTML/],
    ['loop.uris', '500', '413', /nested/],
    ['ftp://localhost/a.wav', '500', '400', /file, http and https/],
    ['../out.wav', '403', '403', /outside/],
  ])('stops the prompt in its turn under stoponerror: %s', async ([url, code, inner, cause]) => {
    const { world, play, heard } = await call();
    world.prompt('page.wav', '<!DOCTYPE html><html><body>Sign in</body></html>');
    world.prompt('loop.uris', 'loop.uris');
    const response = await play(audio('400.wav', url, '600.wav'), 'stoponerror="yes" repeat="2"');
    expect(response).toMatchObject({ code, reason: 'error', playduration: '200' });
    expect(response.children).toMatchObject([{ tag: 'error_info', code: inner, context: url }]);
    expect(response.text).toMatch(cause);
    heard([400, 200]);
  });

  test('ends a list that names itself a thousand times', async () => {
    const { world, play } = await call();
    world.prompt('many.uris', 'many.uris\n'.repeat(1000));
    expect((await play(audio('many.uris'))).text).toMatch(/over 2000 items/);
  });
});

describe('local files', () => {
  /** Files that count as settled are served from the cache without being read again. */
  function ageFiles() {
    const now = Date.now.bind(Date);
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + 60_000);
    onTestFinished(() => clock.mockRestore());
  }

  test('nothing outside the directories is heard, by any path or link', async () => {
    const { world, play, heard } = await call();
    const secret = join(world.directory, 'secret.wav');
    writeFileSync(secret, wavFile(tone(800, 200)));
    symlinkSync(secret, join(world.mediaDir, 'link.wav'));
    symlinkSync(world.directory, join(world.mediaDir, 'up'));
    const urls = [secret, `file://${secret}`, '../secret.wav', '%2e%2e%2fsecret.wav', 'link.wav'];
    for (const url of [...urls, 'up/secret.wav', '/provisioned/link', 'file://../secret.wav']) {
      expect(await play(audio(url)), url).toMatchObject({ code: '403', playduration: '0' });
      heard();
    }
  });

  test('a file in use that is rewritten, shadowed, linked out or removed is seen at once', async () => {
    const first = scratchDirectory();
    const settings = ({ mediaDir }) => ({ mediaDir: [first, mediaDir] });
    const { world, play, heard } = await call({ itemMs: 60, settings });
    ageFiles();
    const expectPitch = async (hz) => (await play(audio('400.wav')), heard([hz, 60]));
    await expectPitch(400);
    await expectPitch(400);
    const path = world.prompt('400.wav', tone(600, 60));
    await expectPitch(600);
    writeFileSync(join(first, '400.wav'), wavFile(tone(800, 60)));
    await expectPitch(800);
    rmSync(join(first, '400.wav'));
    await expectPitch(600);
    rmSync(path);
    writeFileSync(join(world.directory, 'out.wav'), wavFile(tone(1000, 60)));
    symlinkSync(join(world.directory, 'out.wav'), path);
    expect(await play(audio('400.wav'))).toMatchObject({ code: '403' });
    rmSync(path);
    expect(await play(audio('400.wav'))).toMatchObject({ code: '200', playduration: '0' });
  });

  test('a folder that is moved out and linked back is refused within a second', async () => {
    const { world, play } = await call();
    world.prompt('menu/a.wav', tone(400, 60));
    expect(await play(audio('menu/a.wav'))).toMatchObject({ playduration: '60' });
    renameSync(join(world.mediaDir, 'menu'), join(world.directory, 'menu'));
    symlinkSync(join(world.directory, 'menu'), join(world.mediaDir, 'menu'));
    await sleep(1000);
    expect(await play(audio('menu/a.wav'))).toMatchObject({ code: '403' });
  });

  test('odd names, base URLs, mapped prefixes, IDs and lists all find their files', async () => {
    const settings = ({ mediaDir }) => ({ mapUrl: [`file:///opt/old app=${mediaDir}`] });
    const { world, play, heard } = await call({ settings });
    world.prompt('menú día/50% & #1?.wav'.normalize('NFD'), tone(400, 200));
    world.prompt('lists/two.uris', '\ufeff# Two\r\n../800.wav\r\n\r\n/provisioned/1000\r\n');
    const items = audio(
      'menú%20día/50% &amp; #1?.wav',
      'file:////opt/old%20app/600.wav',
      'lists/two.uris',
    );
    await play(items, `stoponerror="yes" baseurl="file:///${world.mediaDir}/"`);
    heard(...PITCHES.map((hz) => [hz, 200]));
  });

  test('prompturl plays raw audio from its offset, ahead of a prompt', async (context) => {
    needs(context, 'sox');
    const { world, caller, heard } = await call();
    const source = join(world.mediaDir, '400.wav');
    world.prompt('a.raw', await outputOf('sox', [source, '-t', 'al', '-']));
    const old = 'prompturl="a.raw" promptencoding="alaw" offset="100"';
    await caller.ask(`<play ${old}><prompt>${audio('600.wav')}</prompt></play>`);
    await sleep(60);
    heard([400, 100], [600, 200]);
  });
});

describe('spoken variables', () => {
  const variable = (type, subtype, value) =>
    `<variable type="${type}" subtype="${subtype}" value="${value}"/>`;

  // prettier-ignore
  test.for([
    ['dat', 'mdy', '19980704', 'mon-6 h-4 19 90 8'],
    ['tme', 't12', '1705', '5 oh 5 p-m'],
    ['dur', '', '125', '2 ../minutes ../vm-and 5 ../seconds'],
    ['mny', 'USD', '-250', 'minus 2 dollars ../vm-and 50 ../cents'],
    ['mth', '', '12', 'mon-11'],
    ['wkd', '', '1', 'day-0'],
    ['dig', 'gen', '007', '0 0 7'],
    ['num', 'ord', '21', '20 h-1'],
    ['num', 'gen', '-07', 'minus 0 7'],
    ['str', '', 'a#', '../letters/a pound'],
  ])('the built-in voice says %s %s %s as "%s"', async ([type, subtype, value, words], context) => {
    needs(context, 'sox');
    const { play, sound } = await call();
    const paths = words.split(' ').map((word) => `media/voice/en/digits/${word}.wav`);
    const wanted = samplesOf(await outputOf('sox', [...paths, '-t', 's16', '-']));
    const { playduration } = await play(variable(type, subtype, value));
    expect(Number(playduration)).toBe(Math.round(wanted.length / 8));
    expect(Buffer.compare(Buffer.from(sound().slice().buffer), Buffer.from(soundOf(wanted).slice().buffer))).toBe(0);
  });

  test('the nearest voice speaks, between files and silence', async () => {
    const directory = scratchDirectory();
    mkdirSync(join(directory, 'digits'));
    writeFileSync(join(directory, 'digits/1.wav'), wavFile(tone(800, 200)));
    writeFileSync(join(directory, 'digits/2.wav'), wavFile(tone(1000, 200)));
    const { play, heard } = await call({ settings: { voice: [`es_MX=${directory}`] } });
    const items = audio('400.wav') + variable('sil', '', 3) + variable('dig', 'gen', 21);
    await play(items, 'locale="es_ES"');
    heard([400, 200], [0, 300], [1000, 200], [800, 200]);
  });

  test('the configured locale speaks for a prompt that names none', async () => {
    const directory = scratchDirectory();
    mkdirSync(join(directory, 'digits'));
    writeFileSync(join(directory, 'digits/1.wav'), wavFile(tone(800, 200)));
    const { play, heard } = await call({ settings: { voice: [`fr=${directory}`], locale: 'fr' } });
    await play(variable('dig', 'gen', 1));
    heard([800, 200]);
  });

  test('month 13 gets 400, and the running prompt plays on', async () => {
    const { caller, heard } = await call();
    await caller.send(`<play><prompt>${SCALE}</prompt></play>`);
    const refused = await caller.ask(`<play><prompt>${variable('mth', '', 13)}</prompt></play>`);
    expect(refused).toMatchObject({ code: '400', text: expect.stringContaining('1 to 12') });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'EOF' });
    await sleep(60);
    heard(...PITCHES.map((hz) => [hz, 200]));
  });
});
