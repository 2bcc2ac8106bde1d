import type { Clip } from '../../../media/codecs/clip.js';
import { inSlices } from '../../../support/slices.js';
import type { Labels } from '../../media-types.js';
import { isContainer, recognise } from './recognise.js';
import { render } from './render.js';

/** Decodes a file of any playable format, a slice at a time. Fails with `Unplayable`. */
export async function decodeClip(
  bytes: Buffer,
  labels: Labels,
  maxSeconds: number,
  signal?: AbortSignal,
): Promise<Clip> {
  if (isContainer(bytes)) {
    const { decodeContainer } = await import('../../containers/container.js');
    return (await decodeContainer(bytes, maxSeconds, signal)).clip;
  }
  return inSlices(render(await recognise(bytes, labels), maxSeconds), signal);
}
