import { HIDDEN } from '../server/http/credentials.js';

/** Hides DTMF digits, and their number, in responses, notifications and dtmf-relay bodies. */
export function withoutDigits(text: string): string {
  return text
    .replace(/\b(digits?)\s*=\s*("[^"]*"?|'[^']*'?)/gi, `$1="${HIDDEN}"`)
    .replace(/^([ \t]*signal[ \t]*=).*/gim, `$1${HIDDEN}`);
}

/** Matches the text without parsing it, so that a malformed request is masked too. */
export function asksForMask(mscml: string): boolean {
  return /maskdigits\s*=\s*["'](?!\s*(no|false|0)\s*["'])/i.test(mscml);
}
