import { open, readFile } from 'node:fs/promises';
import { readWav } from '../content/formats/wav.js';
import { emptyFile, seal } from '../content/recordings/layout.js';
import { packageFile } from '../support/package-files.js';

/** One of the sample prompts, which are all 8 kHz. */
export async function speech(name: string): Promise<Int16Array> {
  const { blocks } = await readWav(await readFile(packageFile(`media/prompts/${name}.wav`)));
  return Int16Array.from(Array.from(blocks, (block) => [...block]).flat());
}

export async function saveWav(path: string, pcm: Int16Array): Promise<void> {
  const { header, layout } = emptyFile({ container: 'wav', encoding: 's16le' });
  const file = await open(path, 'w');
  try {
    await file.writeFile(Buffer.concat([header, Buffer.from(pcm.slice().buffer)]));
    await seal(file, layout, pcm.byteLength);
  } finally {
    await file.close();
  }
}
