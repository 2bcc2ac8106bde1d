import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { samplesOf } from '../../harness/audio.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';

const EVERY_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => byte);

describe.for([
  ['ul', ULAW],
  ['al', ALAW],
])('G.711 %s', ([soxType, law]) => {
  test('decodes every byte as sox does', async (context) => {
    needs(context, 'sox');
    const file = join(scratchDirectory(), `bytes.${soxType}`);
    writeFileSync(file, EVERY_BYTE);
    const decoded = new Int16Array(256);
    law.decode(EVERY_BYTE, 0, 256, decoded, 0);
    expect(decoded).toEqual(samplesOf(await outputOf('sox', [file, '-t', 's16', '-'])));
  });

  test('brings every sample back within half a step', () => {
    const samples = Int16Array.from({ length: 65536 }, (_, i) => i - 32768);
    const bytes = new Uint8Array(samples.length);
    law.encode(samples, 0, samples.length, bytes, 0);
    const tooFar = (sample, i) =>
      Math.abs(law.samples[bytes[i]] - sample) > Math.abs(sample) / 32 + 12;
    expect(samples.filter(tooFar)).toHaveLength(0);
  });
});
