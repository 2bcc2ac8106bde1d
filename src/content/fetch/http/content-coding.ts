// Content-Encoding (RFC 9110 section 8.4). We ask for none, but object stores send what they hold.
import { Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate, createInflateRaw } from 'node:zlib';
import { messageOf } from '../../../support/errors.js';
import { ContentError } from '../../content-error.js';

const MAX_CODINGS = 3;
const OPTIONS = { chunkSize: 65536 };
// undici removes `chunked`. The rest are labels that misconfigured servers put on plain bytes.
const NO_CODING = /^(|identity|chunked|aws-chunked|none|binary|[78]bit|utf-?8|iso-8859-\d+)$/;

/** RFC 1950 section 2.2. Some servers leave this header out of `deflate`. */
function hasZlibHeader(chunks: Buffer[]): boolean {
  const header = Buffer.concat(chunks.slice(0, 2), 2).readUInt16BE();
  return (header & 0x8f00) === 0x0800 && header % 31 === 0;
}

const DECODERS = {
  gzip: () => createGunzip(OPTIONS),
  'x-gzip': () => createGunzip(OPTIONS),
  deflate: (chunks) => (hasZlibHeader(chunks) ? createInflate : createInflateRaw)(OPTIONS),
  br: () => createBrotliDecompress(OPTIONS),
} satisfies Record<string, (chunks: Buffer[]) => Transform>;

type Coding = keyof typeof DECODERS;

/** A body's codings, in the order to undo them. Throws if one of them can't be undone. */
export function codingsOf(headers: Record<string, string>, url: string): Coding[] {
  const names = [headers['content-encoding'], headers['transfer-encoding']]
    .join()
    .split(',')
    .map((name) => name.trim().toLowerCase())
    .filter((name) => !NO_CODING.test(name));
  const unknown = names.find((name) => !Object.hasOwn(DECODERS, name));
  if (unknown) {
    const name = JSON.stringify(unknown.slice(0, 40));
    throw new ContentError(415, `${url} has the unsupported Content-Encoding ${name}`, url);
  }
  if (names.length > MAX_CODINGS) {
    throw new ContentError(415, `${url} is compressed more than ${MAX_CODINGS} times`, url);
  }
  return names.reverse() as Coding[];
}

/** Decodes off the main thread, and no further than the caller reads. It empties `chunks`. */
export async function* decoded(
  chunks: Buffer[],
  coding: Coding,
  url: string,
): AsyncGenerator<Buffer> {
  const decoder = DECODERS[coding](chunks);
  // Each chunk is dropped once it is read, so the body isn't held twice.
  chunks.reverse();
  const source = new Readable({ read: () => void source.push(chunks.pop() ?? null) });
  try {
    yield* source.pipe(decoder) as AsyncIterable<Buffer>;
  } catch (error) {
    throw new ContentError(502, `${url} is not valid ${coding} data: ${messageOf(error)}`, url);
  }
}
