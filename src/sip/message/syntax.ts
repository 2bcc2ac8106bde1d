import { Refusal } from '../../support/errors.js';

export const TOKEN = /^[\w.!%*+`'~-]+$/;

export function malformed(cause: string): Refusal {
  return new Refusal(400, cause);
}

/** The index of `wanted` outside quoted strings and angle brackets, or -1. */
export function indexOutsideQuotes(text: string, wanted: string, start = 0): number {
  let closer = '';
  for (let at = start; at < text.length; at++) {
    const character = text[at];
    if (closer) {
      if (character === closer) closer = '';
      else if (character === '\\' && closer === '"') at++;
    } else if (character === wanted) return at;
    else if (character === '"') closer = '"';
    else if (character === '<') closer = '>';
  }
  return -1;
}

/** Splits at each `separator` outside quotes and brackets, and trims the pieces. */
export function splitOutsideQuotes(text: string, separator: string): string[] {
  if (!text.includes(separator)) return [text.trim()];
  const pieces: string[] = [];
  for (let start = 0; ;) {
    const end = indexOutsideQuotes(text, separator, start);
    pieces.push(text.slice(start, end < 0 ? undefined : end).trim());
    if (end < 0) return pieces;
    start = end + 1;
  }
}

export function unquote(text: string): string {
  const quoted = text.length > 1 && text.startsWith('"') && text.endsWith('"');
  return quoted ? text.slice(1, -1).replace(/\\(.)/g, '$1') : text;
}

/** Replaces control characters, so that the text can't break out of its header line. */
export function oneLine(text: string): string {
  return text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ');
}

export function quote(text: string): string {
  return `"${oneLine(text).replace(/["\\]/g, '\\$&')}"`;
}

export interface Parameterized {
  value: string;
  /** Names are in lower case. A parameter with no value has the empty string. */
  parameters: Map<string, string>;
}

/** Reads `value;name=x;flag`. */
export function parseParameterized(text: string): Parameterized {
  const pieces = splitOutsideQuotes(text, ';');
  const parameters = new Map<string, string>();
  for (const piece of pieces.slice(1)) {
    const equals = piece.indexOf('=');
    const name = (equals < 0 ? piece : piece.slice(0, equals).trimEnd()).toLowerCase();
    if (name) parameters.set(name, equals < 0 ? '' : unquote(piece.slice(equals + 1).trimStart()));
  }
  return { value: pieces[0], parameters };
}

/** The URI of `"Name" <uri>;tag=x` or of `uri;tag=x` (RFC 3261 section 20.10). */
export function uriOfAddress(text: string): string {
  const [value] = splitOutsideQuotes(text, ';');
  const open = indexOutsideQuotes(value, '<');
  if (open < 0) return value;
  const close = value.indexOf('>', open);
  if (close < 0) throw malformed('An address lacks its closing ">"');
  return value.slice(open + 1, close).trim();
}

/** Copies a string for long-term storage: in V8, a slice keeps the whole message in memory. */
export function detached(text: string): string {
  // Slicing a concatenation makes V8 copy it first.
  return ` ${text}`.slice(1);
}
