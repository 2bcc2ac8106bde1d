import { splitOutsideQuotes, TOKEN } from './syntax.js';

// RFC 3261 section 7.3.3, and RFC 4028 for "x".
const FULL_NAMES = new Map([
  ['c', 'content-type'],
  ['e', 'content-encoding'],
  ['f', 'from'],
  ['i', 'call-id'],
  ['k', 'supported'],
  ['l', 'content-length'],
  ['m', 'contact'],
  ['s', 'subject'],
  ['t', 'to'],
  ['v', 'via'],
  ['x', 'session-expires'],
]);

// The usual spellings of the names in most messages, which need no checking or converting.
const COMMON_KEYS = new Map(
  (
    'Via From To Call-ID CSeq Contact Max-Forwards Content-Type Content-Length Record-Route ' +
    'Route Allow Supported User-Agent Require Content-Encoding Content-Disposition Session-Expires'
  )
    .split(' ')
    .flatMap((name) =>
      [name, name.toLowerCase()].map((each) => [each, name.toLowerCase()] as const),
    ),
);

function keyOf(name: string): string {
  const common = COMMON_KEYS.get(name);
  if (common) return common;
  const lower = name.toLowerCase();
  return FULL_NAMES.get(lower) ?? lower;
}

/** Header lines, unfolded. Values are not parsed here. */
export class Headers {
  /** Each line's key and then its value. Searching a dozen lines costs less than indexing them. */
  private readonly fields: string[] = [];
  /** The first line that isn't a header. The others are still read, so that we can answer 400. */
  readonly badLine: string | undefined;

  constructor(lines: string[]) {
    const { fields } = this;
    for (const line of lines) {
      if (fields.length > 0 && (line[0] === ' ' || line[0] === '\t')) {
        const before = fields[fields.length - 1];
        const more = line.trim();
        fields[fields.length - 1] = before && more ? `${before} ${more}` : before || more;
        continue;
      }
      const colon = line.indexOf(':');
      const name = line.slice(0, colon).trimEnd();
      const common = COMMON_KEYS.get(name);
      if (colon < 0 || !(common ?? TOKEN.test(name))) this.badLine ??= line;
      else fields.push(common ?? keyOf(name), line.slice(colon + 1).trim());
    }
  }

  first(name: string): string | undefined {
    const { fields } = this;
    const key = keyOf(name);
    for (let at = 0; at < fields.length; at += 2) if (fields[at] === key) return fields[at + 1];
    return undefined;
  }

  /** The value of each line with this name. */
  all(name: string): string[] {
    const { fields } = this;
    const key = keyOf(name);
    let values: string[] | undefined;
    for (let at = 0; at < fields.length; at += 2) {
      if (fields[at] !== key) continue;
      // A first push would reserve room for 17.
      if (values) values.push(fields[at + 1]);
      else values = [fields[at + 1]];
    }
    return values ?? [];
  }

  /** The items of a comma-separated header, over all its lines. */
  list(name: string): string[] {
    const values = this.all(name);
    if (values.every((value) => value && !value.includes(','))) return values;
    const items: string[] = [];
    for (const value of values) {
      for (const item of splitOutsideQuotes(value, ',')) if (item) items.push(item);
    }
    return items;
  }
}

/** A lone CR ends a line too, so that a value that we echo can never contain one. */
export function linesOf(head: string): string[] {
  return head.split(/\r\n|\n|\r/).filter(Boolean);
}

/** The offset after the first empty line whose preceding LF is at or after `start`, or -1. */
export function endOfHead(bytes: Buffer, start = 0): number {
  // For lines as short as these, a loop is faster than calls of `indexOf`.
  for (let at = start; at < bytes.length; at++) {
    if (bytes[at] !== 10) continue;
    if (bytes[at + 1] === 10) return at + 2;
    if (bytes[at + 1] === 13 && bytes[at + 2] === 10) return at + 3;
  }
  return -1;
}
