import { ALAW, ULAW } from '../../../media/codecs/g711.js';
import { type DecodedAudio, BLOCK_SAMPLES, checkChannels } from './decoded-audio.js';

type ReadSample = (view: DataView, at: number, littleEndian: boolean) => number;

function fromFloat(sample: number): number {
  // One NaN or infinity would spread through the resampler's filter.
  return Math.max(-1, Math.min(1, sample || 0)) * 32768;
}

function readInt24(view: DataView, at: number, littleEndian: boolean): number {
  return littleEndian
    ? view.getInt16(at + 1, true) + view.getUint8(at) / 256
    : view.getInt16(at) + view.getUint8(at + 2) / 256;
}

const SAMPLE_TYPES = {
  PCMU: { size: 1, read: (view, at) => ULAW.samples[view.getUint8(at)] },
  PCMA: { size: 1, read: (view, at) => ALAW.samples[view.getUint8(at)] },
  uint8: { size: 1, read: (view, at) => (view.getUint8(at) - 128) * 256 },
  int8: { size: 1, read: (view, at) => view.getInt8(at) * 256 },
  int16: { size: 2, read: (view, at, little) => view.getInt16(at, little) },
  int24: { size: 3, read: readInt24 },
  int32: { size: 4, read: (view, at, little) => view.getInt32(at, little) / 65536 },
  float32: { size: 4, read: (view, at, little) => fromFloat(view.getFloat32(at, little)) },
  float64: { size: 8, read: (view, at, little) => fromFloat(view.getFloat64(at, little)) },
} satisfies Record<string, { size: number; read: ReadSample }>;

export type SampleType = keyof typeof SAMPLE_TYPES;

export interface PcmLayout {
  type: SampleType;
  rateHz: number;
  channels: number;
  littleEndian: boolean;
}

const LAWS: Partial<Record<SampleType, string>> = { PCMU: 'mu-law', PCMA: 'A-law' };

/** Interleaved samples, mixed down to mono. */
export function readPcm(bytes: Buffer, layout: PcmLayout): DecodedAudio & { samples: number } {
  const { type, rateHz, channels, littleEndian } = layout;
  checkChannels(channels);
  const { size, read } = SAMPLE_TYPES[type];
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const samples = Math.floor(bytes.length / (size * channels));

  function readBlock(first: number): Float32Array {
    const block = new Float32Array(Math.min(BLOCK_SAMPLES, samples - first));
    for (let i = 0, at = first * size * channels; i < block.length; i++) {
      let sum = 0;
      for (let n = 0; n < channels; n++, at += size) sum += read(view, at, littleEndian);
      block[i] = sum / channels;
    }
    return block;
  }

  function* blocks(): Generator<Float32Array> {
    for (let first = 0; first < samples; first += BLOCK_SAMPLES) yield readBlock(first);
  }

  const isMonoG711 = channels === 1 && (type === 'PCMU' || type === 'PCMA');
  const companded = isMonoG711 ? { law: type, bytes } : undefined;
  return { rateHz, codec: LAWS[type], samples, blocks: blocks(), companded };
}
