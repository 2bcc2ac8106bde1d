const HIDDEN = '(hidden)';

const CREDENTIALS: [RegExp, string][] = [
  [/^((?:proxy-)?authorization[ \t]*:).*(?:\r?\n[ \t].*)*/gim, `$1 ${HIDDEN}`],
  [/(inline:)[^\s|;]+/gi, `$1${HIDDEN}`],
  [/^(k=|a=key-mgmt:).*/gm, `$1${HIDDEN}`],
  [/(:\/\/)[^\s/"]*@/g, `$1${HIDDEN}@`],
  [/(%3A%2F%2F)(?:(?!%2F)[^\s/;])*%40/gi, `$1${HIDDEN}%40`],
  [/(sips?:[^\s:@;<>]*:)[^\s:@;<>]*@/gi, `$1${HIDDEN}@`],
];

/** Hides Authorization headers, SRTP keys, and passwords in URLs. */
export function withoutSecrets(text: string): string {
  return CREDENTIALS.reduce((rest, [pattern, mask]) => rest.replace(pattern, mask), text);
}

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
