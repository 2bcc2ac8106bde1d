import { randomUUID } from 'node:crypto';
import { rename, rm } from 'node:fs/promises';
import { NARROW_FRAME_SAMPLES } from '../../../media/codecs/codec.js';
import type { VideoCodec } from '../../../media/codecs/video/frame.js';
import type { Container, Picture } from '../../../content/containers/movie/container.js';
import { FrameTimes } from '../../../content/containers/movie/frame-times.js';
import { MovieFile } from '../../../content/containers/movie/movie-file.js';
import { videoContainerForName } from '../../../content/containers/movie/stored-movie.js';
import type { Phone } from '../phone.js';
import { resampled } from '../sound-files.js';
import type { ReceivedFrame } from './received-video.js';

const SAMPLES_PER_MS = 8;
const FRAGMENT_SAMPLES = 500 * SAMPLES_PER_MS;
/** Audio that arrives later than this follows a gap, such as hold, and not just jitter. */
const GAP_MS = 200;
const LAST_PICTURE_MS = 40;
const EXTENSIONS: Record<VideoCodec, string> = {
  H264: '.mp4, .mov or .3gp',
  VP8: '.webm',
  H263: '.3gp or .mov',
};

/** Throws, listing the suitable extensions, unless a file of this name can hold `codec`. */
export function containerFor(path: string, codec: VideoCodec): Container {
  const container = videoContainerForName(path);
  if (container?.videoCodecs.includes(codec)) return container;
  throw new Error(`${codec} video needs a name that ends in ${EXTENSIONS[codec]}, not "${path}"`);
}

/** The audio received from `startMs` on, at 8 kHz, with silence in the gaps. */
function soundtrackOf({ packets, sampleRate }: Phone, startMs: number): Int16Array {
  const perMs = sampleRate / 1000;
  let end = 0;
  const places = packets.map(({ atMs, pcm }) => {
    const arrival = Math.round((atMs - startMs) * perMs);
    const place = end === 0 || arrival - end > GAP_MS * perMs ? arrival : end;
    end = place + pcm.length;
    return place;
  });
  const whole = new Int16Array(end);
  packets.forEach(({ pcm }, index) => whole.set(pcm, places[index]));
  return sampleRate === 8000 ? whole : resampled(whole, sampleRate, 8000);
}

function picturesOf(frames: ReceivedFrame[], startMs: number): Picture[] {
  const times = new FrameTimes();
  return frames.map((frame) => ({
    data: frame.data,
    isKeyframe: frame.keyframe !== undefined,
    atMs: times.next(frame, frame.atMs - startMs, frame.atMs - startMs),
  }));
}

async function fill(movie: MovieFile, sound: Int16Array, pictures: Picture[]): Promise<void> {
  const coding = movie.container.audio;
  const lengthMs = pictures.reduce(
    (most, { atMs }) => Math.max(most, atMs + LAST_PICTURE_MS),
    Math.max(sound.length / SAMPLES_PER_MS, LAST_PICTURE_MS),
  );
  const encoder = await coding.createEncoder();
  try {
    for (let at = 0, shown = 0; movie.lengthMs < lengthMs;) {
      const audio: Uint8Array[] = [];
      for (const end = at + FRAGMENT_SAMPLES; at < end; at += NARROW_FRAME_SAMPLES) {
        const frame = new Int16Array(NARROW_FRAME_SAMPLES);
        frame.set(sound.subarray(at, at + NARROW_FRAME_SAMPLES));
        const packet = encoder.encode(frame);
        if (packet) audio.push(packet);
      }
      const untilMs = movie.packetsMs + audio.length * coding.packetMs - coding.delayMs;
      const from = shown;
      while (shown < pictures.length && pictures[shown].atMs < untilMs) shown++;
      await movie.add([{ audio, video: pictures.slice(from, shown) }]);
    }
  } finally {
    encoder.close();
  }
  await movie.finalize(lengthMs);
}

/**
 * Writes a phone's received audio and video, keeping the frames in the first frame's codec, and
 * returns their number. A failure leaves an existing file as it was.
 */
export async function writeMovie(path: string, phone: Phone): Promise<number> {
  const all = phone.video?.received.frames ?? [];
  const first = all.at(0);
  const container = first ? containerFor(path, first.codec) : videoContainerForName(path);
  if (!container) throw new Error(`"${path}" is not the name of a movie, such as seen.mp4`);
  const frames = all.filter(({ codec }) => codec === first?.codec);
  const startMs = Math.min(first?.atMs ?? Infinity, phone.packets.at(0)?.atMs ?? Infinity);
  const sound = soundtrackOf(phone, startMs);
  const opening = first && { traits: first.keyframe!, data: first.data };
  const draft = `${path}.${randomUUID()}.part`;
  const { file } = await MovieFile.create(draft, container, opening, (movie) =>
    fill(movie, sound, picturesOf(frames.slice(1), startMs)),
  );
  try {
    await file.close();
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  return frames.length;
}
