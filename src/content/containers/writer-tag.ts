// The writer tag: a string in a recording's header that says this server wrote the file, with the
// version of the layout and the video codec.
import { Unrecordable } from '../unrecordable.js';

const VERSION = 1;

export function writerTag(videoCodec = 'none'): string {
  return `mscmld recording ${VERSION} ${videoCodec}.`;
}

/** The video codec that the tag names, or undefined without a tag. Throws for another version. */
export function readWriterTag(head: Buffer): string | undefined {
  const [, version, videoCodec] =
    /mscmld recording (\d+) (\w+)/.exec(head.toString('latin1')) ?? [];
  if (version === undefined) return undefined;
  if (Number(version) !== VERSION) throw new Unrecordable('a later version recorded it');
  return videoCodec;
}
