// MP4, 3GP, QuickTime, WebM, Matroska, Ogg and FLAC. Whichever track can be used is played.
import type { Clip } from '../../../media/codecs/clip.js';
import { inSlices } from '../../../support/slices.js';
import { DecodeLimiter } from '../decode-limiter.js';
import { CONVERT_AUDIO, Unplayable } from '../../unplayable.js';
import { isOggOrFlac } from '../formats/recognise.js';
import { renderClip } from '../formats/render.js';
import { afterTags, beforeTags } from '../formats/tags.js';
import { readAudio, silentAudio } from './audio-track.js';
import { AUDIO_CODECS, type TrackDecoder, openDecoder } from './decoders.js';
import { VIDEO_CODECS_BY_NAME, readVideo } from './video-track.js';
import { demuxFile } from '../../containers/demux/demux-process.js';
import {
  type DemuxedFile,
  type Track,
  UnusableTrack,
  codecNameOf,
} from '../../containers/demux/tracks.js';

const CODECS = [...AUDIO_CODECS, ...VIDEO_CODECS_BY_NAME.keys()];
// x264 takes only even sizes, to which `crop` rounds a 4:2:0 picture down.
const CONVERT_VIDEO =
  'convert it with: ffmpeg -i FILE -vf format=yuv420p,crop -c:v libx264 -profile:v baseline -c:a aac -ac 1 -ar 16000 new.mp4';

/**
 * A tiny file can hold an hour of silence, so the cost is estimated from duration and packet count.
 */
const limiter = new DecodeLimiter();
const COST_BYTES_PER_MS = 4;
const COST_BYTES_PER_PACKET = 16;

function costOf({ batches, endMs }: Track): number {
  const packets = batches.reduce((sum, { sizes }) => sum + sizes.length, 0);
  const lastMs = batches.reduce((most, { showMs }) => Math.max(most, ...showMs), 0);
  return Math.max(Math.min(endMs, lastMs) * COST_BYTES_PER_MS, packets * COST_BYTES_PER_PACKET);
}

async function clipOf(
  { format, tracks }: DemuxedFile,
  maxSeconds: number,
  signal: AbortSignal,
): Promise<Clip> {
  const leftOut: NonNullable<Clip['leftOut']> = {};
  async function attempt<T>(
    kind: Track['kind'],
    read: (track: Track) => Promise<T>,
  ): Promise<T | undefined> {
    const track = tracks.find((each) => each.kind === kind);
    if (!track) return undefined;
    try {
      return await read(track);
    } catch (error) {
      if (!(error instanceof UnusableTrack)) throw error;
      const problem = track.damage ? `can't be read (${track.damage})` : error.message;
      leftOut[kind] = `its ${codecNameOf(track)} ${kind} ${problem}`;
      return undefined;
    }
  }

  const video = await attempt('video', (track) => inSlices(readVideo(track), signal));
  let decoder: TrackDecoder | undefined;
  try {
    const limits = { minMs: video?.endMs ?? 0, maxSeconds };
    const audio = await attempt('audio', async (track) => {
      decoder = await openDecoder(track);
      return inSlices(readAudio(track, decoder, limits), signal);
    });
    const causes = Object.values(leftOut).join(', and ');
    if (!audio && !video) {
      if (!causes) throw new Unplayable(`is ${format} with no audio or video track`);
      const advice = leftOut.video ? CONVERT_VIDEO : CONVERT_AUDIO;
      throw new Unplayable(`is ${format} with no track that can be played: ${causes}; ${advice}`);
    }
    const clip = await inSlices(renderClip(audio ?? silentAudio(limits.minMs), maxSeconds), signal);
    if (video) clip.video = video.track;
    if (causes) clip.leftOut = leftOut;
    return clip;
  } finally {
    decoder?.close?.();
  }
}

/** Fails with `Unplayable`, or with the signal's reason. */
export async function decodeContainer(
  bytes: Buffer,
  maxSeconds: number,
  signal: AbortSignal = new AbortController().signal,
): Promise<{ container: DemuxedFile; clip: Clip }> {
  const untagged = afterTags(bytes);
  const file = isOggOrFlac(untagged) ? beforeTags(untagged) : untagged;
  const container = await demuxFile(file, CODECS, maxSeconds, signal);
  const cost = Math.max(0, ...container.tracks.map(costOf));
  const clip = await limiter.run(cost, signal, () => clipOf(container, maxSeconds, signal));
  return { container, clip };
}
