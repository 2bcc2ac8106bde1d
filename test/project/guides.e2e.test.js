// Runs the commands and files of each guide, and compares their output with what the guide shows.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { followGuide, scratchClone } from '../harness/guide.js';
import { ROOT } from '../harness/launch.js';
import { needs, scratchDirectory } from '../harness/tools.js';

const WAV_HEADER_BYTES = 44;
const FRAME_BYTES = 320;

/** The seconds of an 8 kHz, 16-bit WAV file that are not silence. */
function secondsOfSound(path) {
  const audio = readFileSync(path).subarray(WAV_HEADER_BYTES);
  const frames = new Set();
  for (let at = 0; at < audio.length; at += 2) {
    if (Math.abs(audio.readInt16LE(at)) > 500) frames.add(Math.floor(at / FRAME_BYTES));
  }
  return frames.size * 0.02;
}

test.for(['first-ivr.md', 'first-conference.md'])('%s works as written', async (page) => {
  const clone = scratchClone();
  await followGuide(`docs/guides/${page}`, clone);
  expect(secondsOfSound(join(clone, 'heard.wav'))).toBeGreaterThan(1);
});

test('production.md works as written', async (context) => {
  needs(context, 'curl');
  await followGuide('docs/guides/production.md', scratchDirectory());
});

test('no guide is left untested', () => {
  expect(readdirSync(join(ROOT, 'docs/guides')).sort()).toEqual([
    'first-conference.md',
    'first-ivr.md',
    'production.md',
  ]);
});
