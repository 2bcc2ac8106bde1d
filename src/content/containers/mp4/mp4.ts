// MP4, M4A, 3GP and QuickTime. Finalizing turns a fragmented file into an ordinary one in place:
//
//   draft:   ftyp | free (tag) | free | moov | moof mdat | moof mdat | ...
//   final:   ftyp | free (tag) | mdat, which covers all of that ...... | moov
import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec } from '../../../media/codecs/video/frame.js';
import { inSlices } from '../../../support/slices.js';
import { flush, writeAt, writePieces } from '../../disk.js';
import type { Container, FragmentRange } from '../movie/container.js';
import { AAC, AAC_PACKET_SAMPLES } from '../encoders/audio-codings.js';
import { flatten, joined, sizeOf, text, u32, u64, viewOf, type Pieces } from '../fields.js';
import type { Fragment, Picture } from '../movie/fragment.js';
import type { MovieIndex } from '../movie/movie-index.js';
import { writerTag } from '../writer-tag.js';
import {
  AUDIO_TRACK,
  box,
  movieBox,
  VIDEO_TICKS_PER_MS,
  VIDEO_TRACK,
  type Mp4Variant,
} from './movie-box.js';
import { tablesOf } from './sample-tables.js';

const VARIANTS: Record<Mp4Variant, { brands: string; videoCodecs: VideoCodec[] }> = {
  mp4: { brands: 'isomiso6mp41', videoCodecs: ['H264'] },
  m4a: { brands: 'M4A isomiso6', videoCodecs: [] },
  '3gp': { brands: '3gp6isomiso6', videoCodecs: ['H264', 'H263'] },
  '3g2': { brands: '3g2aisomiso6', videoCodecs: ['H264', 'H263'] },
  mov: { brands: 'qt  qt  qt  ', videoCodecs: ['H264', 'H263'] },
};
const WRITER_TAG_BYTES = 32;
/** The offset of the empty `free` box that becomes `mdat`. */
const MDAT_AT = 28 + 8 + WRITER_TAG_BYTES;

const OFFSETS_ARE_FROM_MOOF = 0x020000;
/** Version 1, with a data offset, and each sample's duration, size, flags and time offset. */
const TRUN_VERSION_AND_FLAGS = 0x01000f01;
const INDEPENDENT = 0x02000000;
const DEPENDENT = 0x01010000;
/** More than the deepest reordering of B-frames. */
const LOOK_BACK = 32;

interface Mp4Sample {
  data: Uint8Array;
  ticks: number;
  isSync: boolean;
  compositionOffset: number;
}

interface Run {
  track: number;
  startTicks: number;
  samples: Mp4Sample[];
}

function typeAt(bytes: Buffer, at: number): string {
  return bytes.toString('latin1', at + 4, at + 8);
}

function readFragmentRange(fileHeader: Buffer): FragmentRange | undefined {
  const moovAt = MDAT_AT + 8;
  if (typeAt(fileHeader, 0) !== 'ftyp' || typeAt(fileHeader, moovAt) !== 'moov') return undefined;
  const fragmentsAt = moovAt + fileHeader.readUInt32BE(moovAt);
  if (typeAt(fileHeader, MDAT_AT) === 'free') return { fragmentsAt };
  return { fragmentsAt, indexAt: MDAT_AT + fileHeader.readUInt32BE(MDAT_AT) };
}

function videoRun(video: Picture[], { frameTimesMs }: MovieIndex): Run {
  // Later frames aren't known yet, so a B-frame's offset may be negative until the file is
  // finalized.
  let ticks = -1;
  const decode = (atMs: number): number => (ticks = Math.max(ticks + 1, atMs * VIDEO_TICKS_PER_MS));
  const frames = frameTimesMs.length;
  for (let i = Math.max(0, frames - LOOK_BACK); i < frames; i++) decode(frameTimesMs.at(i));
  const decodedAt = [...video.map(({ atMs }) => decode(atMs)), ticks + 1];
  const samples = video.map(({ data, isKeyframe, atMs }, i) => ({
    data,
    ticks: decodedAt[i + 1] - decodedAt[i],
    isSync: isKeyframe,
    compositionOffset: (atMs + AAC.delayMs) * VIDEO_TICKS_PER_MS - decodedAt[i],
  }));
  return { track: VIDEO_TRACK, startTicks: decodedAt[0], samples };
}

function audioRun(audio: Uint8Array[], { packetSizes }: MovieIndex): Run {
  const ticks = AAC_PACKET_SAMPLES;
  const samples = audio.map((data) => ({ data, ticks, isSync: true, compositionOffset: 0 }));
  return { track: AUDIO_TRACK, startTicks: packetSizes.length * ticks, samples };
}

function trackFragment({ track, startTicks, samples }: Run, dataAt: number): Pieces {
  const rows = samples.map(({ data, ticks, isSync, compositionOffset }) =>
    u32(ticks, data.length, isSync ? INDEPENDENT : DEPENDENT, compositionOffset),
  );
  return box(
    'traf',
    box('tfhd', u32(OFFSETS_ARE_FROM_MOOF, track)),
    box('tfdt', u32(0x01000000), u64(startTicks)),
    box('trun', u32(TRUN_VERSION_AND_FLAGS, samples.length, dataAt), rows),
  );
}

// Offsets within the box that `trackFragment` makes.
const TRAF = { track: 20, startTicks: 36, count: 56, rows: 64, rowBytes: 16 };
const FIRST_TRAF_AT = 24;

function writeFragment({ audio, video }: Fragment, index: MovieIndex): Buffer {
  const all = [videoRun(video, index), audioRun(audio, index)];
  const runs = all.filter(({ samples }) => samples.length > 0);
  const data = runs.map(({ samples }) => samples.map((sample) => sample.data));
  const rows = audio.length + video.length;
  const dataAt = FIRST_TRAF_AT + runs.length * TRAF.rows + rows * TRAF.rowBytes + 8;
  const trafs = runs.map((run, i) => trackFragment(run, dataAt + sizeOf(data.slice(0, i))));
  return joined(box('moof', box('mfhd', u32(0, index.fragments + 1)), trafs), box('mdat', data));
}

function measureFragment(bytes: Buffer): number {
  if (bytes.length < 8) return 8;
  if (typeAt(bytes, 0) !== 'moof') return 0;
  const mdatAt = bytes.readUInt32BE(0);
  if (bytes.length < mdatAt + 8) return mdatAt + 8;
  return typeAt(bytes, mdatAt) === 'mdat' ? mdatAt + bytes.readUInt32BE(mdatAt) : 0;
}

function readFragment(bytes: Buffer): Fragment {
  const fragment: Fragment = { audio: [], video: [] };
  const mdatAt = bytes.readUInt32BE(0);
  let dataAt = mdatAt + 8;
  for (let at = FIRST_TRAF_AT; at < mdatAt;) {
    const count = bytes.readUInt32BE(at + TRAF.count);
    const traf = viewOf(bytes, at, TRAF.rows + count * TRAF.rowBytes);
    let ticks = Number(traf.readBigUInt64BE(TRAF.startTicks));
    for (let row = TRAF.rows; row < traf.length; row += TRAF.rowBytes) {
      const data = viewOf(bytes, dataAt, traf.readUInt32BE(row + 4));
      const atMs = (ticks + traf.readInt32BE(row + 12)) / VIDEO_TICKS_PER_MS - AAC.delayMs;
      const isKeyframe = traf.readUInt32BE(row + 8) === INDEPENDENT;
      if (traf.readUInt32BE(TRAF.track) === AUDIO_TRACK) fragment.audio.push(data);
      else fragment.video.push({ data, isKeyframe, atMs });
      ticks += traf.readUInt32BE(row);
      dataAt += data.length;
    }
    at += traf.length;
  }
  if (dataAt !== bytes.length) throw new RangeError('Its samples are not its data');
  return fragment;
}

export function mp4Container(variant: Mp4Variant): Container {
  const { brands, videoCodecs } = VARIANTS[variant];
  return {
    videoCodecs,
    audio: AAC,
    fileHeader: (index) =>
      joined(
        box('ftyp', text(brands.slice(0, 4)), u32(0), text(brands)),
        box('free', text(writerTag(index.firstKeyframe?.traits.codec).padEnd(WRITER_TAG_BYTES))),
        box('free'),
        movieBox(variant, index),
      ),
    readFragmentRange,
    writeFragment,
    measureFragment,
    readFragment,
    async finalize(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void> {
      const tables = await inSlices(tablesOf(index, lengthMs));
      await writePieces(file, index.endAt, flatten(movieBox(variant, index, tables)));
      await flush(file);
      await writeAt(file, MDAT_AT, joined(u32(index.endAt - MDAT_AT), text('mdat')));
    },
  };
}
