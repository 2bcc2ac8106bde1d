// Taggers put titles and pictures before or after a file of any format. None of that is audio.

const MAX_TAGS = 64;
/** Bounds the search for the end of padding, and for the start of a tag that has no footer. */
const SEARCH_BYTES = 1024 * 1024;
const ID3_HEADER_BYTES = 10;
const ID3_HAS_FOOTER = 0x10;
const ID3V1_BYTES = 128;
const ID3V1_EXTENSION_BYTES = 227;
const APE_HEADER_BYTES = 32;
const LYRICS_FOOTER_BYTES = 15;

function hasAt(bytes: Buffer, at: number, text: string): boolean {
  if (bytes[at] !== text.charCodeAt(0)) return false;
  return bytes.toString('latin1', at, at + text.length) === text;
}

/** The size of the ID3v2 tag whose header is at `at`, or 0. Its footer has the mark "3DI". */
export function id3BytesAt(bytes: Buffer, at: number, mark = 'ID3'): number {
  if (!hasAt(bytes, at, mark) || at + ID3_HEADER_BYTES > bytes.length) return 0;
  const version = bytes[at + 3];
  if (version > 4) return 0;
  const body = bytes.subarray(at + 6, at + 10).reduce((size, byte) => size * 128 + (byte & 127), 0);
  const hasFooter = version === 4 && bytes[at + 5] & ID3_HAS_FOOTER;
  return body + ID3_HEADER_BYTES * (hasFooter ? 2 : 1);
}

/** APEv2's header and footer are alike. The size at 12 leaves out the header, if there is one. */
function apeBytesAt(bytes: Buffer, at: number): number {
  if (!hasAt(bytes, at, 'APETAGEX') || at + APE_HEADER_BYTES > bytes.length) return 0;
  return bytes.readUInt32LE(at + 12) + (bytes[at + 23] & 0x80 ? APE_HEADER_BYTES : 0);
}

/** What follows the tags in front, and the zeros that pad them unless `zerosAreAudio`. */
export function afterTags(bytes: Buffer, zerosAreAudio = false): Buffer {
  let [end, padded, allowance] = [0, 0, SEARCH_BYTES];
  for (let count = 0; count < MAX_TAGS; count++) {
    const size = id3BytesAt(bytes, padded) || apeBytesAt(bytes, padded);
    if (size === 0) break;
    end = padded += size;
    while (bytes[padded] === 0 && allowance-- > 0) padded++;
  }
  if (zerosAreAudio) return bytes.subarray(end);
  // An MP4 file starts with zeros of its own: the high bytes of its first box's size.
  const brandAt = bytes.subarray(padded, padded + 8).indexOf('ftyp');
  return bytes.subarray(brandAt < 0 ? padded : Math.max(end, padded + brandAt - 4));
}

function id3v1Bytes(bytes: Buffer): number {
  const at = bytes.length - ID3V1_BYTES;
  // Audio can spell "TAG" by chance, but not with a field's padding after it.
  if (!hasAt(bytes, at, 'TAG') || !/\0| {2}/.test(bytes.toString('latin1', at))) return 0;
  const isExtended = hasAt(bytes, at - ID3V1_EXTENSION_BYTES, 'TAG+');
  return ID3V1_BYTES + (isExtended ? ID3V1_EXTENSION_BYTES : 0);
}

function lyricsBytes(bytes: Buffer): number {
  const size = /^(\d{6})LYRICS200$/.exec(bytes.subarray(-LYRICS_FOOTER_BYTES).toString('latin1'));
  return size ? Number(size[1]) + LYRICS_FOOTER_BYTES : 0;
}

/** A RIFF chunk of tags, or ID3v2 with no footer, is known by a size that reaches the very end. */
function footerlessBytes(bytes: Buffer): number {
  const tail = bytes.subarray(-SEARCH_BYTES);
  for (const mark of ['LIST', 'id3 ', 'ID3']) {
    let at = tail.length - 7;
    for (let count = 0; count < MAX_TAGS && at > 0; count++) {
      at = tail.lastIndexOf(mark, at - 1);
      if (at < 0) break;
      const size = id3BytesAt(tail, at) || 8 + tail.readUInt32LE(at + 4);
      const left = tail.length - at;
      if (size === left || size + (size % 2) === left) return left;
    }
  }
  return 0;
}

/** What comes before the tags at the end. */
export function beforeTags(bytes: Buffer): Buffer {
  // Few rounds, since each may search a megabyte.
  for (let count = 0; count < 8; count++) {
    const size =
      apeBytesAt(bytes, bytes.length - APE_HEADER_BYTES) ||
      id3BytesAt(bytes, bytes.length - ID3_HEADER_BYTES, '3DI') ||
      lyricsBytes(bytes) ||
      id3v1Bytes(bytes) ||
      footerlessBytes(bytes);
    if (size === 0 || size > bytes.length) break;
    bytes = bytes.subarray(0, bytes.length - size);
  }
  return bytes;
}
