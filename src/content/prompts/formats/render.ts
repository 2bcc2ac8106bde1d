import type { Clip } from '../../../media/codecs/clip.js';
import { clampSample } from '../../../media/dsp/level.js';
import { Resampler } from '../../../media/dsp/resampler.js';
import { allocateClip, writeNarrow } from '../make-clip.js';
import { CONVERT_AUDIO, Unplayable, tooLong } from '../../unplayable.js';
import { type DecodedAudio, BLOCK_SAMPLES, isPlayableRate } from './decoded-audio.js';

/** Collects audio as 16-bit samples, resampled to one rate. */
class Rendition {
  readonly parts: Int16Array[] = [];
  samples = 0;
  private readonly resampler?: Resampler;

  constructor(fromHz: number, toHz: number) {
    if (fromHz !== toHz) this.resampler = new Resampler(fromHz, toHz);
  }

  push(block: Float32Array): void {
    this.keep(this.resampler?.push(block) ?? block);
  }

  finish(): void {
    if (this.resampler) this.keep(this.resampler.finish());
  }

  private keep(block: Float32Array): void {
    const part = new Int16Array(block.length);
    for (let i = 0; i < part.length; i++) {
      part[i] = clampSample(Math.round(block[i]));
    }
    this.parts.push(part);
    this.samples += part.length;
  }
}

function* assemble(narrow: Rendition, wide: Rendition | undefined): Generator<void, Clip> {
  const clip = allocateClip(narrow.samples, wide !== undefined);
  let at = 0;
  for (const part of narrow.parts) {
    writeNarrow(clip, part, at);
    at += part.length;
    yield;
  }
  at = 0;
  for (const part of wide?.parts ?? []) {
    // Rounding may leave the two renditions a sample apart.
    const fitting = part.subarray(0, narrow.samples * 2 - at);
    clip.wide?.set(fitting, at);
    at += fitting.length;
    yield;
  }
  return clip;
}

/** Turns audio into a clip, a block at a time. Fails with `Unplayable`. */
export function* renderClip(audio: DecodedAudio, maxSeconds: number): Generator<void, Clip> {
  const { rateHz, companded } = audio;
  if (!isPlayableRate(rateHz)) {
    const advice = rateHz >= 1000 && rateHz < 1e6 ? `; ${CONVERT_AUDIO}` : '';
    throw new Unplayable(`has a sample rate of ${rateHz} Hz, outside 4 to 192 kHz${advice}`);
  }
  const checkLength = (samples: number): void => {
    if (samples > maxSeconds * rateHz) throw tooLong(maxSeconds);
  };
  checkLength(audio.samples ?? 0);

  const narrow = new Rendition(rateHz, 8000);
  yield;
  const wide = rateHz > 8000 ? new Rendition(rateHz, 16000) : undefined;
  let samples = 0;
  for (const block of audio.blocks) {
    checkLength((samples += block.length));
    yield;
    // A FLAC frame or an ADPCM block can hold seconds of audio.
    for (let at = 0; at < block.length; at += 2 * BLOCK_SAMPLES) {
      const part = block.subarray(at, at + 2 * BLOCK_SAMPLES);
      narrow.push(part);
      wide?.push(part);
      yield;
    }
  }
  narrow.finish();
  wide?.finish();
  if (narrow.samples === 0) throw new Unplayable('holds no audio');

  const clip = yield* assemble(narrow, wide);
  // µ-law has two codes for zero, so encoding its samples again doesn't always give the source.
  if (companded && rateHz === 8000) clip[companded.law].set(companded.bytes);
  return clip;
}
