// The text by which a stored recording says that it is laid out our way, and in which version.
import { Unrecordable } from '../unrecordable.js';

const VERSION = 1;

export function writerTag(videoCodec = 'none'): string {
  return `mscmld recording ${VERSION} ${videoCodec}.`;
}

/** The video codec that the mark in `head` names. Undefined if there is no mark. */
export function readWriterTag(head: Buffer): string | undefined {
  const [, version, videoCodec] =
    /mscmld recording (\d+) (\w+)/.exec(head.toString('latin1')) ?? [];
  if (version === undefined) return undefined;
  if (Number(version) !== VERSION) throw new Unrecordable('a later version recorded it');
  return videoCodec;
}
