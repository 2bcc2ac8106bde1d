import { WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import type { EncodedFrame } from '../../codecs/frame-encoder.js';
import type { CallEncoder } from './call-encoder.js';
import type { SharedAudio } from './shared-audio.js';

/** Where a tick's audio comes from. */
export type AudioSource = 'live' | 'prompt' | 'silence' | SharedAudio;

/** Encodes one tick's audio. `pcm` is absent for silence. */
export function encodeFrom(
  encoder: CallEncoder,
  source: AudioSource,
  pcm: Int16Array | undefined,
): EncodedFrame {
  if (typeof source === 'object') return encoder.encodeShared(source, pcm);
  if (!pcm) return encoder.encodeSilence();
  return source === 'prompt' ? encoder.encodePrompt(pcm) : encoder.encodeLive(pcm);
}

/** Gathers the audio of two ticks, for a format whose frames are 40 ms long. */
export class FramePairer {
  private readonly pair = new Int16Array(2 * WIDE_FRAME_SAMPLES);
  /** Set while the first half waits. */
  private first: AudioSource | undefined = undefined;

  constructor(private readonly encoder: CallEncoder) {}

  /** Returns a frame on every second tick. */
  add(source: AudioSource, pcm: Int16Array | undefined): EncodedFrame | undefined {
    const { first, pair } = this;
    const at = first ? WIDE_FRAME_SAMPLES : 0;
    if (pcm) pair.set(pcm, at);
    else pair.fill(0, at, at + WIDE_FRAME_SAMPLES);
    this.first = first ? undefined : source;
    return first && encodeFrom(this.encoder, sourceOfPair(first, source), pair);
  }

  /** Encodes a half that waits, as a frame of 20 ms. */
  flush(): EncodedFrame | undefined {
    if (!this.first) return undefined;
    this.first = undefined;
    return this.encoder.encodeOwn(this.pair.subarray(0, WIDE_FRAME_SAMPLES));
  }
}

function isStored(source: AudioSource): boolean {
  return source === 'prompt' || source === 'silence';
}

function sourceOfPair(first: AudioSource, second: AudioSource): AudioSource {
  if (first === second) return first;
  return isStored(first) && isStored(second) ? 'prompt' : 'live';
}
