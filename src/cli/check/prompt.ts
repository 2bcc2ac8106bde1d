import { declaredFormatOf, type FormatHints } from '../../content/media-types.js';
import { decodeClip } from '../../content/prompts/formats/decode.js';
import { guessEncoding } from '../../content/prompts/formats/guess-encoding.js';
import { adviceFor } from '../../content/prompts/formats/raw.js';
import { isContainer, recognise } from '../../content/prompts/formats/recognise.js';
import { PROMPT_LIMITS } from '../prompt-limits.js';
import type { Finding } from './finding.js';

const LAWS = { PCMU: 'ulaw', PCMA: 'alaw' };

/**
 * The server trusts the declared format, so only this check reports samples that disagree with it.
 */
function encodingWarning(
  law: keyof typeof LAWS,
  samples: Uint8Array,
  hints: FormatHints,
): string | undefined {
  const guess = guessEncoding(Buffer.from(samples.buffer, samples.byteOffset, samples.length));
  // µ-law is also what is guessed for silence and hiss, so it is no evidence.
  if (guess && guess !== 'ulaw' && guess !== LAWS[law]) return `It ${adviceFor(guess)}`;
  if (declaredFormatOf(hints)) return undefined;
  return 'It has no header and no known extension, so it is taken for mu-law';
}

/** Decodes all of it, as the server would. Fails with `Unplayable`. */
export async function checkPrompt(bytes: Buffer, hints: FormatHints): Promise<Finding[]> {
  if (isContainer(bytes)) return (await import('./container.js')).checkContainer(bytes);
  const { narrow } = await decodeClip(bytes, hints, PROMPT_LIMITS.seconds);
  const { format, codec, rateHz, companded } = await recognise(bytes, hints);
  const isRaw = format === 'raw';
  const name = [format, codec ?? (isRaw && '16-bit PCM')].filter(Boolean).join(' ');
  const seconds = (narrow.length / 8000).toFixed(2);
  const ok: Finding = { kind: 'ok', text: `${name}, ${rateHz} Hz, ${seconds} s` };
  const warning = isRaw && companded && encodingWarning(companded.law, companded.bytes, hints);
  return warning ? [{ kind: 'warning', text: warning }, ok] : [ok];
}
