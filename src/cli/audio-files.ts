import type { Clip } from '../media/codecs/clip.js';
import { decodeClip } from '../content/prompts/formats/decode.js';
import type { Phone } from '../apps/testing/phone.js';
import { writeWav } from '../apps/testing/sound-files.js';
import { EXIT, Failure } from './exit.js';
import { causeOf, readUpTo } from './files.js';
import { PROMPT_LIMITS } from './prompt-limits.js';

/** Decodes a file in any prompt format. */
export async function loadClip(name: string): Promise<Clip> {
  return decodeClip(await readUpTo(name, PROMPT_LIMITS.mib), { name }, PROMPT_LIMITS.seconds);
}

/** Returns the length in seconds. */
export async function saveHeard(path: string, phone: Phone): Promise<number> {
  const pcm = phone.heard();
  await writeWav(path, pcm, phone.sampleRate).catch((error: unknown) => {
    throw new Failure(EXIT.failed, `Can't write ${path}: ${causeOf(error)}`);
  });
  return pcm.length / phone.sampleRate;
}
