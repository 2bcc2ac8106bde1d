// Dialogic's files have no header. They hold ADPCM, with the first code in a byte's high half.
import { DialogicDecoder } from '../../../media/codecs/adpcm/ima.js';
import { type DecodedAudio, BLOCK_SAMPLES } from './decoded-audio.js';

const PROBE_BYTES = 16000;
const MAX_OVERLOADS_PER_BYTE = 0.04;
const MAX_BLANK_SHARE = 0.6;

function decode(bytes: Buffer, decoder: DialogicDecoder): Float32Array {
  const block = new Float32Array(2 * bytes.length);
  for (let i = 0; i < bytes.length; i++) {
    block[2 * i] = decoder.next(bytes[i] >> 4);
    block[2 * i + 1] = decoder.next(bytes[i] & 15);
  }
  return block;
}

/**
 * G.711 and 16-bit samples are stored as `.vox` too. Their low bits are random, and as ADPCM codes
 * they raise the step more than they lower it, until it stays at its largest.
 */
export function isDialogicAdpcm(bytes: Buffer): boolean {
  const probe = bytes.subarray(0, PROBE_BYTES);
  // 16-bit silence is all 0x00 and 0xFF, where ADPCM's alternates in sign.
  const blank = probe.filter((byte) => byte === 0 || byte === 0xff).length;
  if (blank > MAX_BLANK_SHARE * probe.length) return false;
  const decoder = new DialogicDecoder();
  decode(probe, decoder);
  return decoder.overloads <= MAX_OVERLOADS_PER_BYTE * probe.length;
}

export function readVox(bytes: Buffer): DecodedAudio {
  function* blocks(): Generator<Float32Array> {
    const decoder = new DialogicDecoder();
    for (let at = 0; at < bytes.length; at += BLOCK_SAMPLES / 2) {
      yield decode(bytes.subarray(at, at + BLOCK_SAMPLES / 2), decoder);
    }
  }

  return { rateHz: 8000, codec: 'Dialogic ADPCM', samples: 2 * bytes.length, blocks: blocks() };
}
