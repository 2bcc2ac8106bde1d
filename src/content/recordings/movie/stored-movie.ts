// Reads back the movies that we wrote, to add to them or to recover them.
import type { FileHandle } from 'node:fs/promises';
import { extname } from 'node:path';
import { VIDEO_CODECS } from '../../../codecs/video/frame.js';
import { refreshTraits } from '../../../codecs/video/traits.js';
import { readAt } from '../disk.js';
import { UnfitFormat } from '../layout.js';
import {
  MARK,
  MOVIE_VERSION,
  type Container,
  type Extent,
  type Fragment,
  type Opening,
} from './container.js';
import { mp4Container } from './mp4.js';
import { WEBM } from './webm.js';

const CONTAINERS = new Map([
  ...['.mp4', '.m4v'].map((extension) => [extension, mp4Container('mp4')] as const),
  ...['.3gp', '.3gpp'].map((extension) => [extension, mp4Container('3gp')] as const),
  ...['.mov', '.qt'].map((extension) => [extension, mp4Container('mov')] as const),
  ['.webm', WEBM],
]);

const HEAD_BYTES = 1024;
const READ_BYTES = 65_536;
const MOST_FRAGMENT_BYTES = 2 ** 27;
const LATEST_MS = 2 ** 32 - 1;

export interface StoredMovie extends Extent {
  file: FileHandle;
  container: Container;
  opening: Opening | undefined;
}

export interface StoredFragment extends Fragment {
  bytes: number;
}

export function containerForName(path: string): Container | undefined {
  return CONTAINERS.get(extname(path).toLowerCase());
}

/** Undefined unless it has our mark. Throws `UnfitFormat` if it does, but can't be read. */
export async function readMovie(file: FileHandle, name: string): Promise<StoredMovie | undefined> {
  const container = containerForName(name);
  if (!container) return undefined;
  const head = await readAt(file, 0, HEAD_BYTES);
  const [, version, codecName] = MARK.exec(head.toString('latin1')) ?? [];
  if (version === undefined) return undefined;
  if (Number(version) !== MOVIE_VERSION) throw new UnfitFormat('a later version recorded it');
  const extent = container.readExtent(head);
  if (!extent) throw new UnfitFormat('it has been changed or renamed since it was recorded');
  if ((extent.indexAt ?? 0) >= (await file.stat()).size) throw new UnfitFormat('it is cut short');
  const movie = { ...extent, file, container, opening: undefined };
  const codec = VIDEO_CODECS.find((known) => known === codecName);
  if (!codec) return movie;
  const data = (await fragmentsOf(movie).next()).value?.[0].video.at(0)?.data;
  const traits = data && refreshTraits(codec, data);
  if (!traits) throw new UnfitFormat('its first picture is damaged');
  return { ...movie, opening: { traits, data } };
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

/** A few at a time. A torn tail ends them, but in a sealed movie it is an error. */
export async function* fragmentsOf(
  movie: StoredMovie,
): AsyncGenerator<StoredFragment[], undefined> {
  const { file, container, indexAt } = movie;
  let at = movie.fragmentsAt;
  for (let wanted = READ_BYTES; ;) {
    const read = await readAt(file, at, Math.min(wanted, Math.max(0, (indexAt ?? Infinity) - at)));
    const fragments: StoredFragment[] = [];
    let rest = read;
    let bytes = container.measureFragment(rest);
    while (bytes > 0 && bytes <= rest.length) {
      const fragment = readWhole(container, rest.subarray(0, bytes));
      if (!fragment) break;
      fragments.push(fragment);
      at += bytes;
      rest = rest.subarray(bytes);
      bytes = container.measureFragment(rest);
    }
    if (fragments.length > 0) yield fragments;
    if (bytes <= rest.length || bytes > MOST_FRAGMENT_BYTES || read.length < wanted) break;
    wanted = bytes + READ_BYTES;
  }
  if (indexAt !== undefined && at !== indexAt) throw new UnfitFormat('it is damaged');
}
