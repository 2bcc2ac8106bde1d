import { G722Decoder } from '../../../media/codecs/g722/g722.js';
import { type DecodedAudio, BLOCK_SAMPLES } from './decoded-audio.js';

/** G.722 at 64 kbit/s: one byte for every two samples. */
export function readG722(bytes: Buffer, rateHz = 16000): DecodedAudio {
  function* blocks(): Generator<Float32Array> {
    const decoder = new G722Decoder();
    const pcm = new Int16Array(BLOCK_SAMPLES);
    for (let at = 0; at < bytes.length; at += BLOCK_SAMPLES / 2) {
      const count = Math.min(BLOCK_SAMPLES / 2, bytes.length - at);
      yield new Float32Array(pcm.subarray(0, decoder.decode(bytes, at, count, pcm, 0)));
    }
  }

  return { rateHz, codec: 'G.722', samples: 2 * bytes.length, blocks: blocks() };
}
