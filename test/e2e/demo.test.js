import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { rms, samplesOf } from '../support/audio.js';
import { launch, mscmld, ROOT } from '../support/launch.js';
import { needs, outputOf, scratchDirectory } from '../support/tools.js';

const PIECE = 320;
const read = async (path) => samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));

function likeness(piece, heard) {
  const energy = rms(piece) ** 2 * PIECE;
  let best = 0;
  for (let at = 0; at + PIECE <= heard.length; at++) {
    let product = 0;
    let heardEnergy = 1;
    for (let i = 0; i < PIECE; i++) {
      product += piece[i] * heard[at + i];
      heardEnergy += heard[at + i] ** 2;
    }
    best = Math.max(best, product / Math.sqrt(energy * heardEnergy));
  }
  return best;
}

/** The share of a prompt's loud pieces that are in `heard`, at any time, since delay can vary. */
async function shareHeard(prompt, heard) {
  const said = await read(`${ROOT}media/prompts/${prompt}.wav`);
  const pieces = Array.from({ length: Math.floor(said.length / PIECE) }, (_, index) =>
    said.subarray(index * PIECE, (index + 1) * PIECE),
  );
  const loudest = pieces.sort((a, b) => rms(b) - rms(a)).slice(0, 8);
  return loudest.filter((piece) => likeness(piece, heard) > 0.998).length / loudest.length;
}

test('the demo runs beside a server, and its files hold what each caller heard', async (context) => {
  needs(context, 'sox');
  await launch([], { env: { MSCMLD_RTP_PORTS: '' } });
  const run = mscmld(['demo']);
  expect(await run.exited, run.stderr).toBe(0);
  expect(run.stdout).toMatch(/<- INFO <response .*digits="5022"/);

  const directory = join(run.cwd, 'demo-output');
  const prompts = ['enter-pin', 'say-your-name', 'has-joined', 'thank-you', 'goodbye'];
  const found = {};
  for (const file of readdirSync(directory)) {
    const heard = await read(join(directory, file));
    found[file] = [];
    for (const prompt of prompts) {
      if ((await shareHeard(prompt, heard)) > 0) found[file].push(prompt);
    }
  }
  expect(found).toEqual({
    'ivr-caller.wav': ['enter-pin'],
    'conference-first.wav': ['has-joined', 'thank-you', 'goodbye'],
    'conference-second.wav': ['say-your-name', 'thank-you', 'goodbye'],
    'conference-third.wav': ['say-your-name', 'has-joined', 'goodbye'],
  });
});

test('a file in the place of the output directory gets one line', async () => {
  const cwd = scratchDirectory();
  writeFileSync(join(cwd, 'taken'), '');
  const run = mscmld(['demo', '--output', 'taken'], { cwd });
  expect(await run.exited).toBe(1);
  expect(run.stderr).toMatch(/^mscmld: Can't write to the directory taken: .*\n$/);
});
