import type { Clip } from '../../media/codecs/clip.js';
import { ALAW, ULAW } from '../../media/codecs/g711.js';

/** A clip of `samples` samples at 8 kHz, to be filled in by the caller. */
export function allocateClip(samples: number, wideband: boolean): Clip {
  const memory = new SharedArrayBuffer(samples * (wideband ? 8 : 4));
  const clip: Clip = {
    narrow: new Int16Array(memory, 0, samples),
    PCMU: new Uint8Array(memory, samples * 2, samples),
    PCMA: new Uint8Array(memory, samples * 3, samples),
  };
  if (wideband) clip.wide = new Int16Array(memory, samples * 4, samples * 2);
  return clip;
}

/** Writes samples into the clip's three narrowband renditions. */
export function writeNarrow(clip: Clip, samples: Int16Array, at: number): void {
  clip.narrow.set(samples, at);
  ULAW.encode(samples, 0, samples.length, clip.PCMU, at);
  ALAW.encode(samples, 0, samples.length, clip.PCMA, at);
}

/** Copies short audio into shared memory. `wide` is cut or padded to twice `narrow`'s length. */
export function makeClip(narrow: Int16Array, wide?: Int16Array): Clip {
  const clip = allocateClip(narrow.length, wide !== undefined);
  writeNarrow(clip, narrow, 0);
  if (wide) clip.wide?.set(wide.subarray(0, narrow.length * 2));
  return clip;
}
