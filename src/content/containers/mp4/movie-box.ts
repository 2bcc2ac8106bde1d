// The `moov` box (ISO/IEC 14496-12), which describes the tracks.
import { avcConfiguration } from '../avc.js';
import { AAC, AAC_RATE, AUDIO_BITS_PER_SECOND } from '../encoders/audio-codings.js';
import { sizeOf, text, u16, u32, u64, type Pieces } from '../fields.js';
import type { FirstKeyframe } from '../movie/fragment.js';
import type { MovieIndex } from '../movie/movie-index.js';

export type Mp4Variant = 'mp4' | 'm4a' | '3gp' | '3g2' | 'mov';

export const AUDIO_TRACK = 1;
export const VIDEO_TRACK = 2;
/** Finer than frames' times, to leave room for B-frames' decoding times between them. */
export const VIDEO_TICKS_PER_MS = 10;
export const AUDIO_TICKS_PER_MS = AAC_RATE / 1000;

/** The length and sample tables, which only a finalized movie has. */
export interface Tables {
  lengthMs: number;
  audio: Pieces;
  video: Pieces;
}

const VERSION_1 = u32(0x01000000);
const ONE = 0x10000;
const IDENTITY = u32(ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000);
const UNDETERMINED_LANGUAGE = 0x55c4;

export function box(type: string, ...body: Pieces[]): Pieces {
  return [u32(8 + sizeOf(body)), text(type), body];
}

const zeros = (bytes: number): Buffer => Buffer.alloc(bytes);

function descriptor(tag: number, ...body: Pieces[]): Pieces {
  return [Uint8Array.of(tag, sizeOf(body)), body];
}

function audioEntry(variant: Mp4Variant): Pieces {
  // AAC-LC, 16 kHz, one channel.
  const specific = descriptor(5, u16(0x1408));
  const rates = u32(0, AUDIO_BITS_PER_SECOND);
  const decoder = descriptor(4, Uint8Array.of(0x40, 0x15, 0, 3, 0), rates, specific);
  const stream = descriptor(3, zeros(3), decoder, descriptor(6, Uint8Array.of(2)));
  const esds = box('esds', u32(0), stream);
  const common = (version: number, compression: number): Pieces => [
    u32(0, 1),
    u16(version, 0, 0, 0, 1, 16, compression, 0, AAC_RATE, 0),
  ];
  if (variant !== 'mov') return box('mp4a', common(0, 0), esds);
  const wave = box('wave', box('frma', text('mp4a')), box('mp4a', u32(0)), esds, u32(8, 0));
  return box('mp4a', common(1, -2), u32(AAC.packetMs * AUDIO_TICKS_PER_MS, 0, 0, 2), wave);
}

function videoEntry(
  variant: Mp4Variant,
  firstKeyframe: FirstKeyframe,
  parametersMayChange: boolean,
): Pieces {
  const { codec, width, height } = firstKeyframe.traits;
  const dotsPerInch = 72 * ONE;
  const common = [u32(0, 1), zeros(16), u16(width, height), u32(dotsPerInch, dotsPerInch, 0)];
  common.push(u16(1), zeros(32), u16(24, -1));
  if (codec === 'H264') {
    // ISO/IEC 14496-15: `avc3` tells a player to go by the parameter sets in the frames.
    return box(
      parametersMayChange ? 'avc3' : 'avc1',
      common,
      box('avcC', avcConfiguration(firstKeyframe)),
    );
  }
  if (variant === 'mov') return box('h263', common);
  // 3GPP TS 26.244: a vendor and its version, then the lowest level for this size, and profile 0.
  const level = width <= 176 ? 10 : width <= 352 ? 30 : 70;
  return box('s263', common, box('d263', text('mscm'), Uint8Array.of(0, level, 0)));
}

const EMPTY_TABLES = [
  ...['stts', 'stsc', 'stco'].map((type) => box(type, u32(0, 0))),
  box('stsz', u32(0, 0, 0)),
];

/** Both tracks start after the audio encoder's delay, so they agree with the edit list or without. */
function track(
  entry: Pieces,
  firstKeyframe: FirstKeyframe | undefined,
  tables: Tables | undefined,
): Pieces {
  const { width = 0, height = 0 } = firstKeyframe?.traits ?? {};
  const lengthMs = Math.round(tables?.lengthMs ?? 0);
  const { id, ticksPerMs, mediaMs, handler, header, samples } = firstKeyframe
    ? {
        id: VIDEO_TRACK,
        ticksPerMs: VIDEO_TICKS_PER_MS,
        mediaMs: tables?.lengthMs,
        handler: 'vide',
        header: box('vmhd', u32(1, 0, 0)),
        samples: tables?.video,
      }
    : {
        id: AUDIO_TRACK,
        ticksPerMs: AUDIO_TICKS_PER_MS,
        mediaMs: tables && tables.lengthMs + AAC.delayMs,
        handler: 'soun',
        header: box('smhd', u32(0, 0)),
        samples: tables?.audio,
      };
  const volume = u16(0, 0, firstKeyframe ? 0 : 0x100, 0);
  const size = u16(width, 0, height, 0);
  const duration = u64(Math.ceil((mediaMs ?? 0) * ticksPerMs));
  const language = u16(UNDETERMINED_LANGUAGE, 0);
  return box(
    'trak',
    box('tkhd', u32(3, 0, 0, id, 0, lengthMs, 0, 0), volume, IDENTITY, size),
    box('edts', box('elst', u32(0, 1, lengthMs, AAC.delayMs * ticksPerMs, ONE))),
    box(
      'mdia',
      box('mdhd', VERSION_1, zeros(16), u32(1000 * ticksPerMs), duration, language),
      box('hdlr', u32(0, 0), text(handler), zeros(13)),
      box(
        'minf',
        header,
        box('dinf', box('dref', u32(0, 1), box('url ', u32(1)))),
        box('stbl', box('stsd', u32(0, 1), entry), samples ?? EMPTY_TABLES),
      ),
    ),
  );
}

/** Without `tables`, it says that the samples are in fragments. */
export function movieBox(variant: Mp4Variant, index: MovieIndex, tables?: Tables): Pieces {
  const { firstKeyframe } = index;
  const mayChange = !tables || index.parametersChange;
  const ids = firstKeyframe ? [AUDIO_TRACK, VIDEO_TRACK] : [AUDIO_TRACK];
  const times = u32(0, 0, 0, 1000, Math.round(tables?.lengthMs ?? 0));
  return box(
    'moov',
    box('mvhd', times, u32(ONE, 0x01000000, 0, 0), IDENTITY, zeros(24), u32(VIDEO_TRACK + 1)),
    firstKeyframe
      ? track(videoEntry(variant, firstKeyframe, mayChange), firstKeyframe, tables)
      : [],
    track(audioEntry(variant), undefined, tables),
    tables ? [] : box('mvex', ...ids.map((id) => box('trex', u32(0, id, 1, 0, 0, 0)))),
  );
}
