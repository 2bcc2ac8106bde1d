import { isUtf8 } from 'node:buffer';

// Windows-1252 from 0x80 to 0x9f; the rest is ISO-8859-1. Some versions of Node.js decode
// both as the latter.
const WINDOWS_1252_EXTRAS = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

function decodeWindows1252(bytes: Uint8Array): string {
  return Buffer.from(bytes)
    .toString('latin1')
    .replace(/[\x80-\x9f]/g, (character) => WINDOWS_1252_EXTRAS[character.charCodeAt(0) - 0x80]);
}

/**
 * The encoding that the first bytes show. Without a byte-order mark, UTF-16 must begin with two
 * Latin letters.
 */
function evidentEncoding([a, b, c, d]: Uint8Array): string | undefined {
  if (a === 0xef && b === 0xbb && c === 0xbf) return 'utf-8';
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return 'utf-16be';
  return undefined;
}

function legacyEncoding(label: string | undefined): string {
  try {
    const { encoding } = new TextDecoder(label);
    if (!encoding.startsWith('utf-')) return encoding;
  } catch {
    // An unknown label is treated as a missing one.
  }
  return 'windows-1252';
}

const UTF_8 = new TextDecoder();

/**
 * Decodes text in any encoding, without its byte-order mark. Charset labels are often left over
 * from a template, so the bytes decide first: a byte-order mark, UTF-16's zeros, or valid UTF-8
 * (which legacy text almost never is). Next comes `declaredCharset`, and last Windows-1252.
 */
export function decodeText(bytes: Uint8Array, declaredCharset?: string): string {
  const encoding =
    evidentEncoding(bytes) ?? (isUtf8(bytes) ? 'utf-8' : legacyEncoding(declaredCharset));
  if (encoding === 'utf-8') return UTF_8.decode(bytes);
  if (encoding === 'windows-1252') return decodeWindows1252(bytes);
  return new TextDecoder(encoding).decode(bytes);
}

const MAX_ITEMS = 32;
const DEEPEST = 4;

/**
 * Truncates the long strings and lists in plain data, so that a peer can't control its size. An
 * object is copied only if something is cut.
 */
export function abridged<T>(value: T, longest: number, depth = 0): T {
  if (typeof value === 'string') {
    return (value.length > longest ? `${value.slice(0, longest)}…` : value) as T;
  }
  if (typeof value !== 'object' || value === null || depth === DEEPEST) return value;
  if (Array.isArray(value)) {
    return value
      .slice(0, MAX_ITEMS)
      .map((item: unknown) => abridged(item, longest, depth + 1)) as T;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return value;
  let copy = value;
  for (const name in value) {
    const field = abridged(value[name], longest, depth + 1);
    if (field !== value[name]) copy = { ...copy, [name]: field };
  }
  return copy;
}
