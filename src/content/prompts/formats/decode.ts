import type { Clip } from '../../../media/codecs/clip.js';
import { inSlices } from '../../../support/slices.js';
import type { FormatHints } from '../../media-types.js';
import { isContainer, recognise } from './recognise.js';
import { renderClip } from './render.js';

/** Decodes a file of any playable format, a slice at a time. Fails with `Unplayable`. */
export async function decodeClip(
  bytes: Buffer,
  hints: FormatHints,
  maxSeconds: number,
  signal?: AbortSignal,
): Promise<Clip> {
  if (isContainer(bytes)) {
    const { decodeContainer } = await import('../tracks/decode-container.js');
    return (await decodeContainer(bytes, maxSeconds, signal)).clip;
  }
  return inSlices(renderClip(await recognise(bytes, hints), maxSeconds), signal);
}
