// Reads back the movies that we wrote, to add to them or to recover them.
import type { FileHandle } from 'node:fs/promises';
import { extname } from 'node:path';
import { VIDEO_CODECS } from '../../../media/codecs/video/frame.js';
import { keyframeTraits } from '../../../media/codecs/video/traits.js';
import { FLAC } from '../flac/flac.js';
import { matroskaContainer } from '../matroska/matroska.js';
import type { Fragment, FirstKeyframe } from './fragment.js';
import { mp4Container } from '../mp4/mp4.js';
import { OGG_OPUS, OGG_VORBIS } from '../ogg/ogg.js';
import { readWriterTag } from '../writer-tag.js';
import { readAt } from '../../disk.js';
import { Unrecordable } from '../../unrecordable.js';
import type { Container, FragmentRange } from './container.js';

const CONTAINERS: [extensions: string, Container][] = [
  ['.mp4 .m4v', mp4Container('mp4')],
  ['.m4a .m4b', mp4Container('m4a')],
  ['.3gp .3gpp', mp4Container('3gp')],
  ['.3g2', mp4Container('3g2')],
  ['.mov .qt', mp4Container('mov')],
  ['.webm', matroskaContainer('webm', ['VP8'])],
  ['.weba', matroskaContainer('webm', [])],
  ['.mkv', matroskaContainer('matroska', ['H264', 'VP8'])],
  ['.mka', matroskaContainer('matroska', [])],
  ['.ogg .oga', OGG_VORBIS],
  ['.opus', OGG_OPUS],
  ['.flac', FLAC],
];

const FILE_HEADER_BYTES = 1024;
const READ_BYTES = 65_536;
const MAX_FRAGMENT_BYTES = 2 ** 27;
const LATEST_MS = 2 ** 32 - 1;

export interface StoredMovie extends FragmentRange {
  file: FileHandle;
  container: Container;
  firstKeyframe: FirstKeyframe | undefined;
}

export interface StoredFragment extends Fragment {
  bytes: number;
}

export function containerForName(path: string): Container | undefined {
  const extension = extname(path).toLowerCase();
  return CONTAINERS.find(([extensions]) => extensions.split(' ').includes(extension))?.[1];
}

/** Only those that can hold video. */
export function videoContainerForName(path: string): Container | undefined {
  const container = containerForName(path);
  return container?.videoCodecs.length ? container : undefined;
}

/** Undefined if it has no writer tag. Throws `Unrecordable` if it has one but can't be read. */
export async function readMovie(file: FileHandle, name: string): Promise<StoredMovie | undefined> {
  const container = containerForName(name);
  if (!container) return undefined;
  const fileHeader = await readAt(file, 0, FILE_HEADER_BYTES);
  const codecName = readWriterTag(fileHeader);
  if (codecName === undefined) return undefined;
  const range = container.readFragmentRange(fileHeader);
  const { size } = await file.stat();
  if (!range || size > (range.fileBytes ?? size)) {
    throw new Unrecordable('it has been changed or renamed since it was recorded');
  }
  if (size < (range.indexAt ?? 0)) throw new Unrecordable('it is cut short');
  const movie = { ...range, file, container, firstKeyframe: undefined };
  const codec = VIDEO_CODECS.find((known) => known === codecName);
  if (!codec) return movie;
  const data = (await fragmentsOf(movie).next()).value?.[0].video.at(0)?.data;
  const traits = data && keyframeTraits(codec, data);
  if (!traits) throw new Unrecordable('its first picture is damaged');
  return { ...movie, firstKeyframe: { traits, data } };
}

function readWhole(container: Container, bytes: Buffer): StoredFragment | undefined {
  try {
    const fragment = container.readFragment(bytes);
    const isTimed = fragment.video.every(({ atMs }) => atMs >= 0 && atMs <= LATEST_MS);
    return isTimed ? { ...fragment, bytes: bytes.length } : undefined;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/**
 * Reads the fragments in batches. A truncated last one ends a draft, but is an error in a finalized
 * movie.
 */
export async function* fragmentsOf(
  movie: StoredMovie,
): AsyncGenerator<StoredFragment[], undefined> {
  const { file, container, indexAt } = movie;
  let at = movie.fragmentsAt;
  for (let wanted = READ_BYTES; ;) {
    const read = await readAt(file, at, Math.min(wanted, Math.max(0, (indexAt ?? Infinity) - at)));
    const fragments: StoredFragment[] = [];
    let rest = read;
    const endsFile = at + read.length === indexAt;
    let bytes = container.measureFragment(rest, endsFile);
    while (bytes > 0 && bytes <= rest.length) {
      const fragment = readWhole(container, rest.subarray(0, bytes));
      if (!fragment) break;
      fragments.push(fragment);
      at += bytes;
      rest = rest.subarray(bytes);
      bytes = container.measureFragment(rest, endsFile);
    }
    if (fragments.length > 0) yield fragments;
    if (bytes <= rest.length || bytes > MAX_FRAGMENT_BYTES || read.length < wanted) break;
    wanted = bytes + READ_BYTES;
  }
  if (indexAt !== undefined && at !== indexAt) throw new Unrecordable('it is damaged');
}
