import { BadAac } from '../../../media/codecs/aac/bits.js';
import { type AacConfig, readAacConfig } from '../../../media/codecs/aac/config.js';
import { FRAME_SAMPLES } from '../../../media/codecs/aac/framing.js';
import { CONVERT_AUDIO, Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { blocksOf, isPlausible, type PacketDecoder, silentChannels } from './packet-decoder.js';

const ADTS_HEADER_BYTES = 7;

function playableConfig(audioSpecificConfig: Uint8Array, advice = 'use AAC-LC'): AacConfig {
  try {
    return readAacConfig(audioSpecificConfig);
  } catch (error) {
    if (!(error instanceof BadAac)) throw error;
    throw new Unplayable(`has AAC audio with ${error.message}, which can't be played; ${advice}`);
  }
}

/**
 * Decodes AAC-LC, and the core layer of HE-AAC at that layer's own rate. Each packet gives 1,024
 * samples, with no delay beyond the encoder's priming, which the container states. Where that
 * figure counts the filters of HE-AAC's upper layer too, the sound is 481 samples early.
 */
export async function createAacDecoder(audioSpecificConfig: Uint8Array): Promise<PacketDecoder> {
  const config = playableConfig(audioSpecificConfig);
  const { AacDecoder } = await import('../../../media/codecs/aac/aac.js');
  const decoder = new AacDecoder(config);

  function channelsOf(packet: Uint8Array): Float32Array[] {
    try {
      const channels = decoder.decode(packet);
      if (isPlausible(channels)) return channels;
    } catch (error) {
      if (!(error instanceof BadAac)) throw error;
    }
    decoder.clear();
    return silentChannels(config.channels, FRAME_SAMPLES);
  }

  return {
    decode: (packet) => ({ sampleRate: config.rateHz, channels: channelsOf(packet) }),
    // It holds only a few arrays, which the garbage collector frees.
    close() {},
  };
}

/** The length that the ADTS header at `at` gives its frame, or 0 if there is no header. */
function adtsBytesAt(bytes: Buffer, at: number): number {
  if (at + ADTS_HEADER_BYTES > bytes.length) return 0;
  if ((bytes.readUInt16BE(at) & 0xfff6) !== 0xfff0) return 0;
  const length = (bytes.readUInt32BE(at + 2) >> 5) & 0x1fff;
  return length < ADTS_HEADER_BYTES ? 0 : length;
}

/** Three ADTS frames in a row. */
export function isAdts(bytes: Buffer): boolean {
  for (let count = 0, at = 0; count < 3; count++) {
    const length = adtsBytesAt(bytes, at);
    // Quiet µ-law has such headers, with lengths that no real frame reaches.
    if (length === 0 || length > 2048) return false;
    at += length;
  }
  return true;
}

/** A `.aac` file. A last, partial frame is dropped, and so is junk after the last. */
export async function readAdts(bytes: Buffer): Promise<DecodedAudio> {
  const fields = bytes.readUInt16BE(2);
  const [profile, rateIndex, channels] = [fields >> 14, (fields >> 10) & 15, (fields >> 6) & 7];
  const config = Buffer.alloc(2);
  config.writeUInt16BE(((profile + 1) << 11) | (rateIndex << 7) | (channels << 3));
  const { rateHz } = playableConfig(config, CONVERT_AUDIO);

  function* packets(): Generator<Buffer> {
    for (let at = 0; at + ADTS_HEADER_BYTES <= bytes.length;) {
      const length = adtsBytesAt(bytes, at);
      if (length === 0 && !bytes.includes(bytes.subarray(0, 3), at)) return;
      if (length === 0 || bytes.readUInt16BE(at + 2) >> 6 !== fields >> 6) {
        throw new Unplayable(`is an AAC file that is damaged or changes format at byte ${at}`);
      }
      if (at + length > bytes.length) return;
      const crcBytes = bytes[at + 1] & 1 ? 0 : 2;
      yield bytes.subarray(at + ADTS_HEADER_BYTES + crcBytes, (at += length));
    }
  }

  return { rateHz, blocks: blocksOf(packets(), await createAacDecoder(config)) };
}
