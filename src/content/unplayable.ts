/** Ends a message about any audio that ffmpeg can read. */
export const CONVERT_AUDIO = 'convert it with: ffmpeg -i FILE -ac 1 -ar 16000 new.wav';

/** Content that can't be played. Its message completes a sentence that begins with the URL. */
export class Unplayable extends Error {
  constructor(
    predicate: string,
    readonly code = 415,
  ) {
    super(predicate);
  }
}

export function tooLong(maxSeconds: number): Unplayable {
  return new Unplayable(`is longer than the limit of ${maxSeconds} seconds`, 413);
}

export function unsupported(format: string): Unplayable {
  return new Unplayable(`is ${format}, which can't be played; ${CONVERT_AUDIO}`);
}
