import { GsmDecoder, MsGsmDecoder } from '../../../media/codecs/gsm/gsm.js';
import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';

const FRAMINGS = {
  gsm: { codec: 'GSM', Decoder: GsmDecoder, frameBytes: 33, frameSamples: 160 },
  msgsm: { codec: 'MS-GSM', Decoder: MsGsmDecoder, frameBytes: 65, frameSamples: 320 },
};

/** GSM 06.10, in plain frames or in Microsoft's pairs. A last, partial frame is dropped. */
export function readGsm(
  bytes: Buffer,
  framing: keyof typeof FRAMINGS,
  rateHz = 8000,
): DecodedAudio {
  const { codec, Decoder, frameBytes, frameSamples } = FRAMINGS[framing];
  const frames = Math.floor(bytes.length / frameBytes);

  function* blocks(): Generator<Float32Array> {
    const decoder = new Decoder();
    const pcm = new Int16Array(frameSamples);
    for (let at = 0; at < frames * frameBytes; at += frameBytes) {
      // RFC 3551 section 4.5.8.1: a plain frame starts with the bits 1101.
      if (framing === 'gsm' && bytes[at] >> 4 !== 0xd) {
        throw new Unplayable(`is not GSM 06.10: there is no frame at byte ${at}`);
      }
      decoder.decode(bytes, at, frameBytes, pcm, 0);
      yield new Float32Array(pcm);
    }
  }

  return { rateHz, codec, samples: frames * frameSamples, blocks: blocks() };
}
