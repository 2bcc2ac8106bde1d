// The a=fmtp and b= lines of a section.
import type { MediaSection } from './parse.js';

/** By their names in upper case. */
export type FmtpParameters = Map<string, string>;

/** Undefined unless `text` is a whole number from 1 to `most`. */
export function countIn(text: string | undefined, most: number): number | undefined {
  const count = /^\d{1,9}$/.test(text ?? '') ? Number(text) : 0;
  return count >= 1 && count <= most ? count : undefined;
}

/** Older phones separate the parameters with spaces instead of semicolons. */
export function parametersIn(fmtp: string): FmtpParameters {
  const parameters: FmtpParameters = new Map();
  for (const pair of fmtp.replace(/ ?([=,]) ?/g, '$1').split(/[; ]/)) {
    const at = pair.indexOf('=');
    if (at > 0) parameters.set(pair.slice(0, at).toUpperCase(), pair.slice(at + 1));
  }
  return parameters;
}

/** The value of each a=fmtp line, by its payload type. */
export function fmtpsOf({ formatLines }: MediaSection): Map<number, string> {
  const fmtps = new Map<number, string>();
  for (const line of formatLines) {
    const match = /^a=fmtp: ?(\d+) /.exec(line);
    if (match) fmtps.set(Number(match[1]), line.slice(match[0].length));
  }
  return fmtps;
}

export function bandwidthOf(
  section: MediaSection,
  type: 'AS' | 'TIAS',
  most: number,
): number | undefined {
  const start = `b=${type}:`;
  const text = section.formatLines.find((line) => line.startsWith(start))?.slice(start.length);
  return countIn(text?.trim(), most);
}
