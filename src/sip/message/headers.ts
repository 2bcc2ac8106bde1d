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

/** Header lines, unfolded and indexed by name. Values are not parsed here. */
export class Headers {
  private readonly values = new Map<string, string[]>();
  /** The first line that isn't a header. The others are still read, so that we can answer 400. */
  readonly badLine: string | undefined;

  constructor(lines: string[]) {
    let last: string[] | undefined;
    for (const line of lines) {
      if (last && (line[0] === ' ' || line[0] === '\t')) {
        const before = last[last.length - 1];
        const more = line.trim();
        last[last.length - 1] = before && more ? `${before} ${more}` : before || more;
        continue;
      }
      const colon = line.indexOf(':');
      const name = line.slice(0, colon).trimEnd();
      const common = COMMON_KEYS.get(name);
      if (colon < 0 || !(common ?? TOKEN.test(name))) {
        this.badLine ??= line;
        continue;
      }
      const key = common ?? keyOf(name);
      last = this.values.get(key);
      if (!last) this.values.set(key, (last = []));
      last.push(line.slice(colon + 1).trim());
    }
  }

  first(name: string): string | undefined {
    return this.values.get(keyOf(name))?.[0];
  }

  /** The value of each line with this name. */
  all(name: string): string[] {
    return this.values.get(keyOf(name)) ?? [];
  }

  /** The items of a comma-separated header, over all its lines. */
  list(name: string): string[] {
    const items: string[] = [];
    for (const value of this.all(name)) {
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
  for (let at = bytes.indexOf(10, start); at >= 0; at = bytes.indexOf(10, at + 1)) {
    if (bytes[at + 1] === 10) return at + 2;
    if (bytes[at + 1] === 13 && bytes[at + 2] === 10) return at + 3;
  }
  return -1;
}
