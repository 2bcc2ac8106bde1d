import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { rms, samplesOf } from '../harness/audio.js';
import { launch, mscmld, ROOT } from '../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';

const PIECE = 320;
const read = async (path) => samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));

/** Whether `piece` is in `heard`, give or take the noise of G.711. */
function contains(heard, piece) {
  const allowed = 0.005 * rms(piece) ** 2 * PIECE;
  for (let at = 0; at + PIECE <= heard.length; at++) {
    let error = 0;
    for (let i = 0; i < PIECE && error < allowed; i++) error += (piece[i] - heard[at + i]) ** 2;
    if (error < allowed) return true;
  }
  return false;
}

/** Pieces are sought one by one, since a busy machine can leave gaps between them. */
async function loudPiecesOf(prompt) {
  // Some prompts end in the same words, so only the first second tells them apart.
  const said = (await read(`${ROOT}media/prompts/${prompt}.wav`)).subarray(0, 8000);
  const pieces = Array.from({ length: Math.floor(said.length / PIECE) }, (_, index) =>
    said.subarray(index * PIECE, (index + 1) * PIECE),
  );
  return pieces.filter((piece) => rms(piece) > rms(said) / 2);
}

test('the demo runs beside a server, and its files hold what each caller heard', async (context) => {
  needs(context, 'sox');
  await launch([], { env: { MSCMLD_RTP_PORTS: '' } });
  const run = mscmld(['demo']);
  expect(await run.exited, run.stderr).toBe(0);
  expect(run.stdout).toMatch(/<- INFO <response .*digits="5022"/);

  const directory = join(run.cwd, 'demo-output');
  const prompts = ['enter-pin', 'say-your-name', 'has-joined', 'thank-you', 'goodbye'];
  const pieces = await Promise.all(prompts.map(loudPiecesOf));
  const found = {};
  for (const file of readdirSync(directory)) {
    const heard = await read(join(directory, file));
    found[file] = prompts.filter((_, index) => pieces[index].some((each) => contains(heard, each)));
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
