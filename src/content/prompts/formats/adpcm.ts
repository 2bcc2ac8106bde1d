// The three ways in which files lay ADPCM out in blocks. A block restates each channel's state.
import { ImaDecoder } from '../../../media/codecs/adpcm/ima.js';
import { MsAdpcmDecoder, PREDICTORS } from '../../../media/codecs/adpcm/microsoft.js';
import { Unplayable } from '../../unplayable.js';
import { type DecodedAudio, BLOCK_SAMPLES, checkChannels } from './decoded-audio.js';

interface AdpcmBlocks {
  codec: string;
  /** For one channel. A file's last block may be short. */
  samplesIn(blockBytes: number, channels: number): number;
  /** Adds one channel's samples to `sum`, which has room for exactly those. */
  add(block: Buffer, channel: number, channels: number, sum: Float32Array): void;
}

function damaged(codec: string): Unplayable {
  return new Unplayable(`has damaged ${codec} audio`);
}

/** Channels are interleaved in 4-byte words: first a sample and a step index, then 8 codes each. */
export const IMA_WAV: AdpcmBlocks = {
  codec: 'IMA ADPCM',
  samplesIn: (bytes, channels) => Math.max(0, Math.floor(bytes / (4 * channels)) * 8 - 7),
  add(block, channel, channels, sum) {
    const index = block[4 * channel + 2];
    const decoder = new ImaDecoder(block.readInt16LE(4 * channel), index);
    if (decoder.index !== index) throw damaged(this.codec);
    sum[0] += decoder.sample;
    for (let i = 0; i < sum.length - 1; i++) {
      const byte = block[4 * (channels * (1 + (i >> 3)) + channel) + ((i >> 1) & 3)];
      sum[i + 1] += decoder.next(i & 1 ? byte >> 4 : byte & 15);
    }
  },
};

/** Four fields, each once for every channel: predictor, step and two samples. Then the codes. */
export const MS_ADPCM: AdpcmBlocks = {
  codec: 'Microsoft ADPCM',
  samplesIn: (bytes, channels) =>
    bytes < 7 * channels ? 0 : Math.floor((2 * bytes) / channels) - 12,
  add(block, channel, channels, sum) {
    const weights = PREDICTORS.at(block[channel]);
    if (!weights) throw damaged(this.codec);
    const [step, second, first] = [1, 3, 5].map((n) =>
      block.readInt16LE(n * channels + 2 * channel),
    );
    const decoder = new MsAdpcmDecoder(weights, step, second, first);
    sum[0] += first;
    sum[1] += second;
    for (let i = 2, nibble = 14 * channels + channel; i < sum.length; i++, nibble += channels) {
      const byte = block[nibble >> 1];
      sum[i] += decoder.next(nibble & 1 ? byte & 15 : byte >> 4);
    }
  },
};

export const IMA4_BYTES = 34;

/** Apple's. For each channel: a sample's top 9 bits and a 7-bit step index, then 64 codes. */
export function ima4(): AdpcmBlocks {
  const decoders: (ImaDecoder | undefined)[] = [];
  return {
    codec: 'IMA ADPCM',
    samplesIn: (bytes, channels) => (bytes === IMA4_BYTES * channels ? 64 : 0),
    add(block, channel, _channels, sum) {
      const at = IMA4_BYTES * channel;
      const [sample, index] = [block.readInt16BE(at) & ~127, block[at + 1] & 127];
      let decoder = decoders[channel];
      // The running state is kept while it agrees, since it has the sample's low bits too.
      if (decoder?.index !== index || Math.abs(decoder.sample - sample) > 127) {
        decoder = decoders[channel] = new ImaDecoder(sample, index);
      }
      if (decoder.index !== index) throw damaged(this.codec);
      for (let i = 0; i < sum.length; i++) {
        const byte = block[at + 2 + (i >> 1)];
        sum[i] += decoder.next(i & 1 ? byte >> 4 : byte & 15);
      }
    },
  };
}

interface AdpcmLayout {
  rateHz: number;
  channels: number;
  blockBytes: number;
}

/** Mixed down to mono. */
export function readAdpcm(bytes: Buffer, framing: AdpcmBlocks, layout: AdpcmLayout): DecodedAudio {
  const { rateHz, channels, blockBytes } = layout;
  checkChannels(channels);
  const blockSamples = framing.samplesIn(blockBytes, channels);
  if (blockSamples === 0) throw damaged(framing.codec);
  const samplesIn = ({ length }: Buffer): number =>
    Math.floor(length / blockBytes) * blockSamples +
    framing.samplesIn(length % blockBytes, channels);

  function decode(run: Buffer): Float32Array {
    const mono = new Float32Array(samplesIn(run));
    for (let at = 0, first = 0; first < mono.length; at += blockBytes, first += blockSamples) {
      const [block, sum] = [run.subarray(at), mono.subarray(first, first + blockSamples)];
      for (let n = 0; n < channels; n++) framing.add(block, n, channels, sum);
    }
    return mono.map((sum) => sum / channels);
  }

  function* blocks(): Generator<Float32Array> {
    const runBytes = blockBytes * Math.ceil(BLOCK_SAMPLES / blockSamples);
    for (let at = 0; at < bytes.length; at += runBytes) {
      yield decode(bytes.subarray(at, at + runBytes));
    }
  }

  return { rateHz, codec: framing.codec, samples: samplesIn(bytes), blocks: blocks() };
}
