import { HIDDEN } from '../server/http/credentials.js';

/** Hides the keys in responses, notifications and dtmf-relay bodies, and how many there were. */
export function withoutDigits(text: string): string {
  return text
    .replace(/\b(digits?)\s*=\s*("[^"]*"?|'[^']*'?)/gi, `$1="${HIDDEN}"`)
    .replace(/^([ \t]*signal[ \t]*=).*/gim, `$1${HIDDEN}`);
}

/** By its text, so that it holds for a faulty request too. */
export function asksForMask(mscml: string): boolean {
  return /maskdigits\s*=\s*["'](?!\s*(no|false|0)\s*["'])/i.test(mscml);
}
