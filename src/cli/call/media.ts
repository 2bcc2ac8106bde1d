// The media flags of `mscmld call`, and its summary of a call's video.
import { VIDEO_CODECS } from '../../media/codecs/video/frame.js';
import { Unplayable } from '../../content/unplayable.js';
import { choiceOf } from '../../languages/mscml/fault.js';
import { messageOf } from '../../support/errors.js';
import type { Phone } from '../../apps/testing/phone.js';
import { videoIn } from '../../apps/testing/sound-files.js';
import type { VideoStream, PhoneVideo } from '../../apps/testing/video/video-stream.js';
import { loadClip } from '../audio-files.js';
import { EXIT, Failure, wrongUsage } from '../exit.js';
import { causeOf } from '../files.js';
import type { CallFlags } from './flags.js';

export function codecsOf<Name extends string>(
  flag: string,
  list: string,
  known: readonly Name[],
): Name[] {
  const codecs = list.split(',').map((name) => {
    const plain = name.trim().replace('.', '').toLowerCase();
    const codec = known.find((each) => each.toLowerCase() === plain);
    if (!codec) throw wrongUsage(`--${flag} takes ${choiceOf(known)}, not "${name}"`);
    return codec;
  });
  return [...new Set(codecs)];
}

/** Returns a handler that turns a failure to load a flag's media file into a usage error. */
export function unusable(flag: string, file: string): (error: unknown) => never {
  return (error) => {
    if (error instanceof Unplayable) throw wrongUsage(`--${flag}: ${file} ${error.message}`);
    throw wrongUsage(`--${flag} can't read ${file}: ${causeOf(error)}`);
  };
}

export async function videoOf({ video, videoCodecs }: CallFlags): Promise<PhoneVideo | undefined> {
  if (videoCodecs !== undefined) {
    if (video === undefined) return codecsOf('video-codecs', videoCodecs, VIDEO_CODECS);
    throw wrongUsage("--video offers its file's codec, so it can't go with --video-codecs");
  }
  if (video === undefined) return undefined;
  return loadClip(video).then(videoIn).catch(unusable('video', video));
}

export function isWav(path: string): boolean {
  return /\.wav$/i.test(path);
}

/** The file's container must support every codec that the server may pick. */
export async function checkSaveName(path: string, video: PhoneVideo | undefined): Promise<void> {
  if (isWav(path)) return;
  if (!video) throw wrongUsage(`--save needs a name that ends in .wav, not "${path}"`);
  const { containerFor } = await import('../../apps/testing/video/movie-files.js');
  try {
    for (const codec of Array.isArray(video) ? video : [video.traits.codec])
      containerFor(path, codec);
  } catch (error) {
    throw wrongUsage(`--save: ${messageOf(error)}`);
  }
}

/** Returns how many frames it saved. */
export async function saveSeen(path: string, phone: Phone): Promise<number> {
  const { writeMovie } = await import('../../apps/testing/video/movie-files.js');
  return writeMovie(path, phone).catch((error: unknown) => {
    throw new Failure(EXIT.failed, `Can't write ${path}: ${causeOf(error)}`);
  });
}

export function videoSummary({ outcome, framesSent, received: { seen } }: VideoStream): string {
  if (outcome === 'none') return 'Video: the server declined it, or offered none in our codec';
  const why = outcome === 'unfit' ? ' (the file is beyond the agreed format)' : '';
  const got = seen ? `${seen.frames} of ${seen.codec} at ${seen.width}x${seen.height}` : 'none';
  return `Video: sent ${framesSent} frames${why}, and got ${got}`;
}
