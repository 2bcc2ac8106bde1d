// Places a track's decoded packets on the file's timeline, which the video shares.
import { type Track, UnusableTrack, packetsOf } from '../../containers/demux/tracks.js';
import { tooLong } from '../../unplayable.js';
import { type DecodedAudio, isPlayableRate } from '../formats/decoded-audio.js';
import { type DecodedBlock, type TrackDecoder, undecodable } from './decoders.js';

/** Packets follow one another sample for sample until they are this far from their stated times. */
const DRIFT_MS = 30;
const SILENCE = new Float32Array(1024);
const NOTHING = new Float32Array(0);

function* silence(samples: number): Generator<Float32Array> {
  for (; samples > 0; samples -= SILENCE.length) yield SILENCE.subarray(0, samples);
}

export function silentAudio(lengthMs: number): DecodedAudio {
  const samples = Math.ceil(lengthMs * 8);
  return { rateHz: 8000, samples, blocks: silence(samples) };
}

interface TimedBlock extends DecodedBlock {
  showMs: number;
}

function* timedBlocksOf(track: Track, decoder: TrackDecoder): Generator<TimedBlock, void> {
  let earlyMs: number | undefined;
  for (const { data, showMs } of packetsOf(track)) {
    // A track that starts at exactly zero has had no priming taken off by its container.
    earlyMs ??= showMs === 0 ? (decoder.primingMs ?? 0) : 0;
    if (showMs - earlyMs >= track.endMs) return;
    yield { ...decoder.decode(data), showMs: showMs - earlyMs };
  }
}

interface LengthLimits {
  /** The audio is padded with silence to this length. */
  minMs: number;
  maxSeconds: number;
}

function* onTimeline(
  first: TimedBlock,
  rest: Iterator<TimedBlock, void>,
  endMs: number,
  { minMs, maxSeconds }: LengthLimits,
): Generator<Float32Array> {
  const { rateHz } = first;
  const samplesIn = (ms: number): number => Math.round((ms * rateHz) / 1000);
  const end = samplesIn(endMs);
  let at = samplesIn(first.showMs);
  let written = 0;
  let decoded = 0;
  for (let piece: TimedBlock | void = first; piece; piece = rest.next().value) {
    yield NOTHING;
    // Limits decoding work too: packets that all have one timestamp give little audio, but cost
    // CPU.
    if ((decoded += piece.samples / piece.rateHz) > 2 * maxSeconds) throw tooLong(maxSeconds);
    if (piece.rateHz !== rateHz || piece.samples === 0) continue;
    const stated = samplesIn(piece.showMs);
    if (Math.abs(stated - at) > samplesIn(DRIFT_MS)) at = stated;
    yield* silence(Math.min(at, end) - written);
    written = Math.max(written, Math.min(at, end));
    for (const block of piece.blocks) {
      const fresh = block.subarray(Math.max(0, written - at), Math.max(0, end - at));
      at += block.length;
      written += fresh.length;
      yield fresh;
    }
  }
  yield* silence(Math.ceil((minMs * rateHz) / 1000) - written);
}

/** Decodes as far as the first sound, which alone shows the real rate. Fails with `UnusableTrack`. */
export function* readAudio(
  track: Track,
  decoder: TrackDecoder,
  limits: LengthLimits,
): Generator<void, DecodedAudio> {
  const pieces = timedBlocksOf(track, decoder);
  for (;;) {
    let first: TimedBlock | void;
    try {
      first = pieces.next().value;
    } catch (error) {
      throw undecodable(error);
    }
    if (!first) throw new UnusableTrack('holds no sound');
    yield;
    if (first.samples === 0) continue;
    const { rateHz } = first;
    if (!isPlayableRate(rateHz)) throw new UnusableTrack(`has a sample rate of ${rateHz} Hz`);
    return { rateHz, blocks: onTimeline(first, pieces, track.endMs, limits) };
  }
}
