// Six 32-bit words: ".snd", data offset, data size (all ones if unknown), encoding, rate, channels.
import { bigEndian } from './chunks.js';
import { RECORDING_RATE, wholeBlockBytes, type EncodingName } from './encodings.js';
import { checkedEncoding, damagedHeader, type EncodingCodes, type StoredAudio } from './layout.js';

export const AU_HEADER_BYTES = 24;
export const AU_CODES: EncodingCodes = { ulaw: 1, s16be: 3, alaw: 27 };

interface AuHeader {
  littleEndian: boolean;
  dataAt: number;
  /** Infinity if the header says 0, which a writer that couldn't seek leaves there. */
  dataBytes: number;
  code: number;
  rateHz: number;
  channels: number;
}

export function isAu(bytes: Buffer): boolean {
  return ['.snd', 'dns.'].includes(bytes.toString('latin1', 0, 4));
}

/** Undefined if `bytes` is too short. */
export function readAuHeader(bytes: Buffer): AuHeader | undefined {
  if (bytes.length < AU_HEADER_BYTES) return undefined;
  const littleEndian = bytes.toString('latin1', 0, 4) === 'dns.';
  const [dataAt, size, code, rateHz, channels] = [4, 8, 12, 16, 20].map((at) =>
    littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at),
  );
  return { littleEndian, dataAt, dataBytes: size || Infinity, code, rateHz, channels };
}

/** For appending and recovery. */
export function auLayout(header: AuHeader, fileBytes: number): StoredAudio {
  const { dataAt, code, rateHz, channels } = header;
  const encoding = checkedEncoding(AU_CODES, code, rateHz, channels);
  if (dataAt < AU_HEADER_BYTES || dataAt > fileBytes) throw damagedHeader();
  const dataBytes = wholeBlockBytes(encoding, Math.min(header.dataBytes, fileBytes - dataAt));
  return { container: 'au', encoding, dataAt, dataBytes, trailerAt: fileBytes, fileBytes };
}

// .snd | offset of the audio | size | encoding | rate | channels | an empty note
export function auHeader(encoding: EncodingName): Buffer {
  const fields = [32, 0, AU_CODES[encoding] ?? 0, RECORDING_RATE, 1, 0, 0];
  return Buffer.concat([Buffer.from('.snd'), ...fields.map((field) => bigEndian(field))]);
}
