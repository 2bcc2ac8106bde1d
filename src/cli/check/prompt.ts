import { claimOf, type Labels } from '../../content/media-types.js';
import { decodeClip } from '../../content/prompts/formats/decode.js';
import { guessEncoding } from '../../content/prompts/formats/guess-encoding.js';
import { adviceFor } from '../../content/prompts/formats/raw.js';
import { isContainer, recognise } from '../../content/prompts/formats/recognise.js';
import { PROMPT_LIMITS } from '../prompt-limits.js';
import type { Finding } from './finding.js';

const LAWS = { PCMU: 'ulaw', PCMA: 'alaw' };

/** The server believes a label, so only here does anyone hear that the samples disagree with it. */
function doubtAbout(
  law: keyof typeof LAWS,
  samples: Uint8Array,
  labels: Labels,
): string | undefined {
  const guess = guessEncoding(Buffer.from(samples.buffer, samples.byteOffset, samples.length));
  // µ-law is also what is guessed for silence and hiss, so it is no evidence.
  if (guess && guess !== 'ulaw' && guess !== LAWS[law]) return `It ${adviceFor(guess)}`;
  if (claimOf(labels)) return undefined;
  return 'It has no header and no known extension, so it is taken for mu-law';
}

/** Decodes all of it, as the server would. Fails with `Unplayable`. */
export async function checkPrompt(bytes: Buffer, labels: Labels): Promise<Finding[]> {
  if (isContainer(bytes)) return (await import('./container.js')).checkContainer(bytes);
  const { narrow } = await decodeClip(bytes, labels, PROMPT_LIMITS.seconds);
  const { format, codec, rateHz, companded } = await recognise(bytes, labels);
  const isRaw = format === 'raw';
  const name = [format, codec ?? (isRaw && '16-bit PCM')].filter(Boolean).join(' ');
  const seconds = (narrow.length / 8000).toFixed(2);
  const ok: Finding = { kind: 'ok', text: `${name}, ${rateHz} Hz, ${seconds} s` };
  const doubt = isRaw && companded && doubtAbout(companded.law, companded.bytes, labels);
  return doubt ? [{ kind: 'warning', text: doubt }, ok] : [ok];
}
