import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tone, wavFile } from '../../harness/audio.js';
import { scratchDirectory } from '../../harness/tools.js';
import { virtualWorld } from '../../harness/world.js';

// The words differ in length, so that the length of a prompt tells which were said.
const WORD_MS = { 0: 20, 1: 40, 5: 200, minus: 1000 };

test.for(['en_GB', 'es_MX', 'fr_CA'])('%s says a num digit by digit', async (locale) => {
  const directory = scratchDirectory();
  mkdirSync(join(directory, 'digits'));
  for (const [word, ms] of Object.entries(WORD_MS)) {
    writeFileSync(join(directory, `digits/${word}.wav`), wavFile(tone(800, ms)));
  }
  const world = await virtualWorld({ voice: [`${locale}=${directory}`] });
  const caller = await world.dial('ivr');
  const say = (subtype, value) =>
    caller.ask(
      `<play><prompt locale="${locale}"><variable type="num" subtype="${subtype}" value="${value}"/></prompt></play>`,
    );
  expect(await say('gen', '015')).toMatchObject({ code: '200', playduration: '260' });
  expect(await say('gen', '-15')).toMatchObject({ code: '200', playduration: '1240' });
  expect(await say('ndn', '5550100')).toMatchObject({ code: '200', playduration: '1000' });
  expect(await say('gen', '1-5')).toMatchObject({ code: '400' });
  expect(await say('ndn', '15')).toMatchObject({ code: '400' });
});
