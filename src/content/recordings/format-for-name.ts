// Which audio format a recording's file name asks for.
import { extname } from 'node:path';
import { AU_CODES } from '../containers/audio-file/au.js';
import {
  ENCODINGS,
  RECORDING_RATE,
  type EncodingName,
} from '../containers/audio-file/encodings.js';
import type { Format } from '../containers/audio-file/layout.js';
import { declaredFormatOf } from '../media-types.js';
import { Unrecordable } from '../unrecordable.js';

/**
 * Formats that we can't write. Such names get headerless audio rather than a refusal, because
 * applications record and play back under them.
 */
const MISLEADING_EXTENSIONS = [
  'aac ac3 amr ape awb caf mp2 ra rf64 sln96 sln192 sph spx voc w64 wav49 wma wv',
  'asf avi flv mpeg mpg ogv ts wmv',
].flatMap((row) => row.split(' '));

/** Whether the extension stands for a format that we can't write. */
export function hasMisleadingName(path: string): boolean {
  return MISLEADING_EXTENSIONS.includes(extname(path).slice(1).toLowerCase());
}

/** RFC 5022 6.5.2: `asked` applies only where the extension implies no encoding. */
export function formatForName(path: string, asked: EncodingName): Format {
  const extension = extname(path).toLowerCase();
  if (extension === '.aiff' || extension === '.aif')
    return { container: 'aiff', encoding: 's16be' };
  if (extension === '.aifc') return { container: 'aifc', encoding: 's16be' };
  if (extension === '.wave') return { container: 'wav', encoding: asked };
  return legacyFormatForName(path, asked);
}

/** The format that the first release gave a name. Its headerless files stay so when appended to. */
export function legacyFormatForName(path: string, asked: EncodingName): Format {
  const extension = extname(path).toLowerCase();
  if (extension === '.wav') return { container: 'wav', encoding: asked };
  if (extension === '.au' || extension === '.snd') {
    return { container: 'au', encoding: asked in AU_CODES ? asked : 'ulaw' };
  }
  // Uses the same rule as playing, so that every recording can be played back.
  const declared = declaredFormatOf({ name: path }) ?? { format: asked };
  if (declared.format === 'linear' && declared.rateHz === RECORDING_RATE) {
    return { container: 'raw', encoding: 's16le' };
  }
  if (declared.format in ENCODINGS)
    return { container: 'raw', encoding: declared.format as EncodingName };
  throw new Unrecordable(`${extension} files can't be written; use .wav`);
}
