// The audio codecs of containers, behind one interface. Each is loaded on first use.
import { CODECS } from '../../../media/codecs/codec.js';
import { MAX_PACKET_SAMPLES, loadOpus } from '../../../media/codecs/opus/libopus.js';
import { OpusDecoder } from '../../../media/codecs/opus/opus.js';
import { messageOf } from '../../../support/errors.js';
import { type TrackHeader, UnusableTrack } from '../../containers/demux/tracks.js';
import { loadedOnce } from '../../loaded-once.js';
import { createAacDecoder } from '../formats/aac.js';
import { createAmrDecoder } from '../formats/amr.js';
import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from '../formats/decoded-audio.js';
import { createFlacDecoder } from '../formats/flac.js';
import { createMp3Decoder } from '../formats/mp3.js';
import { type Mp3Frame, frameAt, isSameStream } from '../formats/mp3-frames.js';
import { type PacketDecoder, mixDown } from '../formats/packet-decoder.js';
import { type SampleType, readPcm } from '../formats/pcm.js';
import { createVorbisDecoder } from '../formats/vorbis.js';

export type DecodedBlock = DecodedAudio & { samples: number };

export interface TrackDecoder {
  decode(packet: Uint8Array): DecodedBlock;
  /** How much its encoder put ahead of the sound, where the codec's own header tells. */
  primingMs?: number;
  close?(): void;
}

type Open = (track: TrackHeader) => TrackDecoder | Promise<TrackDecoder>;

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

function configurationOf({ description }: TrackHeader): Buffer {
  if (!description) throw new Error('it has no decoder configuration');
  return bufferOf(description);
}

function oneBlock(rateHz: number, block: Float32Array): DecodedBlock {
  return { rateHz, samples: block.length, blocks: [block] };
}

function mixedDown(decoder: PacketDecoder): TrackDecoder {
  return {
    decode(packet) {
      const { sampleRate, channels } = decoder.decode(packet);
      return oneBlock(sampleRate, mixDown(channels));
    },
    close: () => decoder.close(),
  };
}

const opusRuntime = loadedOnce(loadOpus);

/** OpusHead has the channels at 9, the pre-skip at 10 and the gain at 16 (RFC 7845 5.1). */
async function openOpus(track: TrackHeader): Promise<TrackDecoder> {
  const head = (track.description?.length ?? 0) > 18 ? configurationOf(track) : Buffer.alloc(19);
  const isOneStream = head[18] === 0 || head[19] === 1;
  if (!isOneStream) throw new Error(`it has ${head[9]} channels, in several streams`);
  const gain = 10 ** (head.readInt16LE(16) / 256 / 20);
  const decoder = new OpusDecoder(await opusRuntime());
  const pcm = new Int16Array(MAX_PACKET_SAMPLES);
  return {
    primingMs: head.readUInt16LE(10) / 48,
    decode(packet) {
      const block = new Float32Array(decoder.decode(packet, 0, packet.length, pcm, 0));
      for (let i = 0; i < block.length; i++) block[i] = pcm[i] * gain;
      return oneBlock(CODECS.opus.sampleRate, block);
    },
    close: () => decoder.close(),
  };
}

async function openMp3({ rateHz }: TrackHeader): Promise<TrackDecoder> {
  const decodeFrame = await createMp3Decoder();
  let stream: Mp3Frame | undefined;
  return {
    decode(packet) {
      const bytes = bufferOf(packet);
      const frame = frameAt(bytes, 0);
      stream ??= frame;
      if (!stream || !isSameStream(frame, stream)) {
        return oneBlock(rateHz, new Float32Array(0));
      }
      return oneBlock(frame.rateHz, decodeFrame(bytes.subarray(0, frame.bytes)));
    },
  };
}

const SAMPLE_TYPES: Record<string, SampleType> = {
  ulaw: 'PCMU',
  alaw: 'PCMA',
  'pcm-u8': 'uint8',
  'pcm-s8': 'int8',
  'pcm-s16': 'int16',
  'pcm-s24': 'int24',
  'pcm-s32': 'int32',
  'pcm-f32': 'float32',
  'pcm-f64': 'float64',
};

function pcmOpener(type: SampleType, littleEndian: boolean): Open {
  return ({ rateHz, channels }) => {
    // QuickTime's old rates, such as 22254.5 Hz, are not whole.
    const layout = { type, rateHz: Math.round(rateHz), channels, littleEndian };
    return { decode: (packet) => readPcm(bufferOf(packet), layout) };
  };
}

const OPENERS = new Map<string, Open>([
  ['opus', openOpus],
  ['mp3', openMp3],
  ['A_MPEG/L2', openMp3],
  ['aac', async (track) => mixedDown(await createAacDecoder(configurationOf(track)))],
  ['vorbis', async (track) => mixedDown(await createVorbisDecoder(configurationOf(track)))],
  ['flac', async (track) => mixedDown(await createFlacDecoder(configurationOf(track)))],
  ['samr', async () => mixedDown(await createAmrDecoder(false))],
  ['sawb', async () => mixedDown(await createAmrDecoder(true))],
  ...Object.entries(SAMPLE_TYPES).flatMap(([codec, type]): [string, Open][] => [
    [codec, pcmOpener(type, true)],
    [`${codec}be`, pcmOpener(type, false)],
  ]),
]);

export const AUDIO_CODECS = [...OPENERS.keys()];

export function undecodable(error: unknown): UnusableTrack {
  const subject = error instanceof Unplayable ? 'the file ' : '';
  return new UnusableTrack(`can't be decoded (${subject}${messageOf(error)})`);
}

/** Fails with `UnusableTrack`. */
export async function openDecoder(track: TrackHeader): Promise<TrackDecoder> {
  const open = OPENERS.get(track.codec);
  if (!open) throw new UnusableTrack("is in a codec that can't be decoded");
  try {
    return await open(track);
  } catch (error) {
    throw undecodable(error);
  }
}
