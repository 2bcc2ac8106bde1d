// The sample tables of a finalized MP4, made in slices since a day's recording has millions of
// rows.
import { AAC, AAC_PACKET_SAMPLES } from '../encoders/audio-codings.js';
import { text, u16, u32, Uint32List, type Pieces } from '../fields.js';
import type { MovieIndex } from '../movie/movie-index.js';
import { AUDIO_TICKS_PER_MS, box, VIDEO_TICKS_PER_MS, type Tables } from './movie-box.js';

const ROWS_PER_STEP = 512;
const LONGEST_TICKS = 2 ** 31 - 1;

function table(type: string, words: Uint32List, columns: number): Pieces {
  return box(type, u32(0, words.length / columns), words.pieces());
}

/** Rows of a count and a value. */
function* runs(
  type: string,
  count: number,
  valueAt: (i: number) => number,
): Generator<void, Pieces> {
  const rows = new Uint32List();
  for (let i = 0; i < count; i++) {
    const value = valueAt(i);
    if (i > 0 && rows.at(rows.length - 1) === value) {
      rows.set(rows.length - 2, rows.at(rows.length - 2) + 1);
    } else {
      rows.push(1);
      rows.push(value);
    }
    if (i % ROWS_PER_STEP === 0) yield;
  }
  return table(type, rows, 2);
}

/** Each fragment is a chunk of each track. `endOf` says where a fragment's chunk ends. */
function* chunks(
  sizes: Uint32List,
  before: Uint32List,
  endOf: (fragment: number) => number,
): Generator<void, Pieces> {
  const [counts, offsets] = [new Uint32List(), new Uint32List()];
  for (let fragment = 0; fragment < before.length - 1; fragment++) {
    const count = before.at(fragment + 1) - before.at(fragment);
    if (count === 0) continue;
    offsets.push(endOf(fragment) - bytesIn(sizes, before, fragment));
    if (counts.length === 0 || counts.at(counts.length - 2) !== count) {
      for (const word of [offsets.length, count, 1]) counts.push(word);
    }
    yield;
  }
  const sampleSizes = box('stsz', u32(0, 0, sizes.length), sizes.pieces());
  return [table('stsc', counts, 3), sampleSizes, table('stco', offsets, 1)];
}

function bytesIn(sizes: Uint32List, before: Uint32List, fragment: number): number {
  let bytes = 0;
  for (let i = before.at(fragment); i < before.at(fragment + 1); i++) bytes += sizes.at(i);
  return bytes;
}

function* audioTables(index: MovieIndex, lengthMs: number): Generator<void, Pieces> {
  const { packetSizes, packetsBefore, offsets } = index;
  const whole = packetSizes.length - 1;
  const rest = (lengthMs + AAC.delayMs) * AUDIO_TICKS_PER_MS - whole * AAC_PACKET_SAMPLES;
  return [
    box('stts', u32(0, 2, whole, AAC_PACKET_SAMPLES, 1, rest)),
    yield* chunks(packetSizes, packetsBefore, (fragment) => offsets.at(fragment + 1)),
    // Each packet needs the one before. Without this, Apple's players assume a delay of their own.
    box('sgpd', u32(0x01000000), text('roll'), u32(2, 1), u16(-1)),
    box('sbgp', u32(0), text('roll'), u32(1, packetSizes.length, 1)),
  ];
}

function* videoTables(index: MovieIndex, lengthMs: number): Generator<void, Pieces> {
  const { frameSizes, framesBefore, packetSizes, packetsBefore, offsets } = index;
  const frames = frameSizes.length;
  const shownAt = (frame: number): number => index.frameTimesMs.at(frame) * VIDEO_TICKS_PER_MS;
  // A frame is decoded when it is shown, or just before a later one that is shown sooner.
  const decodedAt = new Float64Array(frames + 1);
  decodedAt[frames] = Math.ceil(lengthMs * VIDEO_TICKS_PER_MS);
  for (let frame = frames - 1; frame >= 0; frame--) {
    decodedAt[frame] = Math.min(shownAt(frame), decodedAt[frame + 1] - 1);
    if (frame % ROWS_PER_STEP === 0) yield;
  }
  const delay = AAC.delayMs * VIDEO_TICKS_PER_MS;
  const endOf = (fragment: number): number =>
    offsets.at(fragment + 1) - bytesIn(packetSizes, packetsBefore, fragment);
  return [
    yield* runs('stts', frames, (i) => Math.min(decodedAt[i + 1] - decodedAt[i], LONGEST_TICKS)),
    yield* runs('ctts', frames, (i) => shownAt(i) - decodedAt[i] + delay),
    table('stss', index.keyframes, 1),
    yield* chunks(frameSizes, framesBefore, endOf),
  ];
}

export function* tablesOf(index: MovieIndex, lengthMs: number): Generator<void, Tables> {
  const audio = yield* audioTables(index, lengthMs);
  return { lengthMs, audio, video: index.firstKeyframe ? yield* videoTables(index, lengthMs) : [] };
}
