import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { type Mp3Frame, frameAt, isSameStream, streamAt } from './mp3-frames.js';
import { id3BytesAt } from './tags.js';

const MAX_LEADING_JUNK_BYTES = 16384;
const SEARCH_STEP_BYTES = 4096;
const NOTHING = new Float32Array(0);

export function isMp3(bytes: Buffer): boolean {
  return streamAt(bytes, 0) !== undefined;
}

/** Looks for the start of a stream over `steps` places, passing over tags. */
function search(bytes: Buffer, at: number, steps: number): { at: number; frame?: Mp3Frame } {
  for (; steps > 0 && at < bytes.length; steps--) {
    const frame = streamAt(bytes, at);
    if (frame) return { at, frame };
    at += id3BytesAt(bytes, at) || 1;
  }
  return { at };
}

/** Whether a stream starts at or near the start. */
export function holdsMp3(bytes: Buffer): boolean {
  return search(bytes, 0, MAX_LEADING_JUNK_BYTES).frame !== undefined;
}

/** Give the decoder whole frames only: on other input it prints errors, and may never return. */
export async function createMp3Decoder(): Promise<(frame: Buffer) => Float32Array> {
  const { MPEGDecoder } = await import('mpg123-decoder');
  // It has a WebAssembly instance of its own, which the garbage collector frees.
  const decoder = new MPEGDecoder();
  await decoder.ready;
  return (frame) => {
    const [left, right] = decoder.decode(frame).channelData;
    for (let i = 0; i < left.length; i++) left[i] = (left[i] + right[i]) * 16384;
    return left;
  };
}

export async function readMp3(bytes: Buffer): Promise<DecodedAudio> {
  const { at: start, frame: first } = search(bytes, 0, MAX_LEADING_JUNK_BYTES);
  if (!first) throw new Unplayable('is marked as MP3, but holds no MP3 frames');
  const decode = await createMp3Decoder();

  function* blocks(stream: Mp3Frame): Generator<Float32Array> {
    for (let at = start; at < bytes.length;) {
      const frame = frameAt(bytes, at);
      if (isSameStream(frame, stream)) {
        yield decode(bytes.subarray(at, (at += frame.bytes)));
        continue;
      }
      const next = search(bytes, at, SEARCH_STEP_BYTES);
      if (next.frame && !isSameStream(next.frame, stream)) {
        throw new Unplayable("is an MP3 file that changes format midway, which can't be played");
      }
      at = next.at;
      yield NOTHING;
    }
  }

  return { rateHz: first.rateHz, blocks: blocks(first) };
}
