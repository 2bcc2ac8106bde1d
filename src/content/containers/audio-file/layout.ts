import { Unrecordable } from '../../unrecordable.js';
import { RECORDING_RATE, type EncodingName } from './encodings.js';

export interface Format {
  container: 'wav' | 'au' | 'aiff' | 'aifc' | 'raw';
  encoding: EncodingName;
}

export interface Layout extends Format {
  /** Where the audio starts. */
  dataAt: number;
  /** Where a WAV's `fact` chunk, or an AIFF's `COMM`, keeps the count of samples. */
  sampleCountAt?: number;
}

/** All headers count bytes in 32 bits. */
export const MAX_DATA_BYTES = 2 ** 32 - 2 ** 24;

export interface StoredAudio extends Layout {
  /** Whole blocks only. */
  dataBytes: number;
  /** Where the chunks after the audio start, or `fileBytes` if there are none. */
  trailerAt: number;
  fileBytes: number;
}

/** The numbers by which a header names the encodings that can be recorded. */
export type EncodingCodes = Partial<Record<EncodingName, number>>;

export function checkedEncoding(
  codes: EncodingCodes,
  code: number,
  rate: number,
  channels: number,
): EncodingName {
  if (rate !== RECORDING_RATE || channels !== 1) {
    throw new Unrecordable(`it has ${channels} channel(s) at ${rate} Hz, not one at 8000 Hz`);
  }
  const encoding = (Object.keys(codes) as EncodingName[]).find((name) => codes[name] === code);
  if (!encoding) throw unknownEncoding();
  return encoding;
}

export function unknownEncoding(): Unrecordable {
  return new Unrecordable('its encoding is not ulaw, alaw, msgsm or 16-bit PCM');
}

export function damagedHeader(): Unrecordable {
  return new Unrecordable('its header is damaged');
}
