// The four-letter codec names that AIFC and CAF share.
import { IMA4_BYTES, ima4, readAdpcm } from './adpcm.js';
import { unsupported } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { readGsm } from './gsm.js';
import { type SampleType, readPcm } from './pcm.js';

export interface AppleLayout {
  codec: string;
  /** Of one stored sample, where the codec's name leaves it open. */
  bits: number;
  rateHz: number;
  channels: number;
  littleEndian: boolean;
}

const INTEGERS: SampleType[] = ['int8', 'int16', 'int24', 'int32'];
const SAMPLE_TYPES = new Map<string, SampleType>([
  ['raw ', 'uint8'],
  ['in24', 'int24'],
  ['in32', 'int32'],
  ['fl32', 'float32'],
  ['fl64', 'float64'],
  ['ulaw', 'PCMU'],
  ['alaw', 'PCMA'],
]);

/** `file` is what to call it in a refusal, as in "an AIFF file". */
export function readAppleAudio(data: Buffer, layout: AppleLayout, file: string): DecodedAudio {
  const { bits, channels } = layout;
  const codec = layout.codec.toLowerCase();
  // Old Macintosh rates, such as 22254.5 Hz, are not whole.
  const rateHz = Math.round(layout.rateHz);
  if (codec === 'ima4') {
    return readAdpcm(data, ima4(), { rateHz, channels, blockBytes: IMA4_BYTES * channels });
  }
  if (/^(gsm |agsm)$/.test(codec) && channels === 1) return readGsm(data, 'gsm', rateHz);
  const isInteger = /^(none|twos|sowt|lpcm)$/.test(codec);
  const type: SampleType | undefined = isInteger
    ? INTEGERS[Math.ceil(bits / 8) - 1]
    : SAMPLE_TYPES.get(codec);
  if (type) return readPcm(data, { ...layout, type, rateHz });
  const name = codec.toUpperCase().replace(/[^ -~]/g, '?');
  throw unsupported(isInteger ? `${file} with ${bits}-bit samples` : `${file} in ${name.trim()}`);
}
