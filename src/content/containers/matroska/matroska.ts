// Matroska and WebM (RFC 9559), with a cluster for each fragment. The header has a fixed size, and
// is rewritten when the length is known. WebM's Tracks element is inside it. Matroska's follows it,
// because H.264's configuration has no fixed size.
import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec } from '../../../media/codecs/video/frame.js';
import { inSlices } from '../../../support/slices.js';
import { flush, readAt, writeAt, writePieces } from '../../disk.js';
import type { Container, FragmentRange } from '../movie/container.js';
import { avcConfiguration } from '../avc.js';
import { OPUS, OPUS_HEAD, OPUS_RATE } from '../encoders/audio-codings.js';
import { flatten, joined, sizeOf, u32, viewOf, type Pieces } from '../fields.js';
import type { Fragment, Picture } from '../movie/fragment.js';
import type { MovieIndex } from '../movie/movie-index.js';
import { writerTag } from '../writer-tag.js';
import { childrenOf, element, float, ID, integer, longSize, readSize, string } from './ebml.js';

type DocType = 'webm' | 'matroska';

const AUDIO_TRACK = 1;
const VIDEO_TRACK = 2;
const NS_PER_MS = 1e6;
const KEY_FRAME = 0x80;
const FILE_HEADER_BYTES = { webm: 640, matroska: 384 };
/** Fragments between cue points, in a file with no video. */
const FRAGMENTS_PER_CUE = 10;

const UNKNOWN_SIZE = u32(0x01ffffff, -1);
/**
 * A Void element after each frame. Finalizing overwrites the last with a BlockDuration, so that the
 * last picture stays on screen to the end.
 */
const DURATION_PLACEHOLDER = integer(ID.void, 0);

function startOf(docType: DocType): Buffer {
  const versions = [integer(ID.docTypeVersion, 4), integer(ID.docTypeReadVersion, 2)];
  return joined(element(ID.ebml, string(ID.docType, docType), versions), u32(ID.segment));
}

/** Where the Segment's data starts. Seek and cue positions are relative to it. */
function segmentAt(docType: DocType): number {
  return startOf(docType).length + UNKNOWN_SIZE.length;
}

function seekHead(cuesPosition: number): Pieces {
  const position = integer(ID.seekPosition, cuesPosition);
  return element(ID.seekHead, element(ID.seek, integer(ID.seekId, ID.cues), position));
}

function trackEntry(track: number, type: number, codec: string, ...rest: Pieces[]): Pieces {
  const numbers = [integer(ID.trackNumber, track), integer(ID.trackUid, track)];
  const kind = [integer(ID.trackType, type), string(ID.codecId, codec)];
  const defaults = [integer(ID.flagLacing, 0), string(ID.language, 'und')];
  return element(ID.trackEntry, numbers, kind, defaults, rest);
}

function tracks({ firstKeyframe }: MovieIndex): Pieces {
  const { width = 0, height = 0 } = firstKeyframe?.traits ?? {};
  const picture = element(ID.video, integer(ID.pixelWidth, width), integer(ID.pixelHeight, height));
  const sound = [
    element(ID.codecPrivate, OPUS_HEAD),
    integer(ID.codecDelay, OPUS.delayMs * NS_PER_MS),
    integer(ID.seekPreRoll, 80 * NS_PER_MS),
    element(ID.audio, float(ID.samplingFrequency, OPUS_RATE), integer(ID.channels, 1)),
  ];
  const isH264 = firstKeyframe?.traits.codec === 'H264';
  const codec = isH264 ? 'V_MPEG4/ISO/AVC' : 'V_VP8';
  const description = isH264 ? element(ID.codecPrivate, avcConfiguration(firstKeyframe)) : [];
  const video = firstKeyframe ? trackEntry(VIDEO_TRACK, 1, codec, description, picture) : [];
  return element(ID.tracks, video, trackEntry(AUDIO_TRACK, 2, 'A_OPUS', sound));
}

/** A track has no field for its length, and tools look for this tag. */
function durationTags({ firstKeyframe }: MovieIndex, lengthMs: number): Pieces {
  const hours = String(Math.floor(lengthMs / 3_600_000)).padStart(2, '0');
  const value = hours + new Date(lengthMs).toISOString().slice(13, 23);
  const tag = element(ID.simpleTag, string(ID.tagName, 'DURATION'), string(ID.tagString, value));
  const tags = (firstKeyframe ? [VIDEO_TRACK, AUDIO_TRACK] : [AUDIO_TRACK]).map((track) =>
    element(ID.tag, element(ID.targets, integer(ID.tagTrackUid, track)), tag),
  );
  return element(ID.tags, tags);
}

function fileHeader(
  docType: DocType,
  index: MovieIndex,
  finalized?: { lengthMs: number; fileBytes: number },
): Buffer {
  const start = startOf(docType);
  const [inside, after] = docType === 'webm' ? [tracks(index), []] : [[], tracks(index)];
  const info = element(
    ID.info,
    integer(ID.timestampScale, NS_PER_MS),
    string(ID.muxingApp, writerTag(index.firstKeyframe?.traits.codec)),
    string(ID.writingApp, 'mscmld'),
    finalized ? float(ID.duration, finalized.lengthMs) : [],
  );
  const used = [
    start,
    finalized
      ? [
          longSize(finalized.fileBytes - segmentAt(docType)),
          seekHead(index.endAt - segmentAt(docType)),
        ]
      : UNKNOWN_SIZE,
    info,
    inside,
    finalized ? durationTags(index, finalized.lengthMs) : [],
    Uint8Array.of(ID.void),
  ];
  const spareBytes = FILE_HEADER_BYTES[docType] - sizeOf(used) - 8;
  return joined(used, longSize(spareBytes), Buffer.alloc(spareBytes), after);
}

function readFragmentRange(docType: DocType, bytes: Buffer): FragmentRange | undefined {
  const start = startOf(docType);
  let fragmentsAt = FILE_HEADER_BYTES[docType];
  if (bytes.length < fragmentsAt || bytes.indexOf(start) !== 0) return undefined;
  if (docType === 'matroska') {
    if (bytes.length < fragmentsAt + 8 || bytes.readUInt32BE(fragmentsAt) !== ID.tracks)
      return undefined;
    const { size, bodyAt } = readSize(bytes, fragmentsAt + 4);
    fragmentsAt = bodyAt + Math.max(0, size);
  }
  if (bytes.indexOf(UNKNOWN_SIZE) === start.length) return { fragmentsAt };
  const fromAt = segmentAt(docType);
  return { fragmentsAt, indexAt: fromAt + bytes.readUInt32BE(fromAt + sizeOf(seekHead(0)) - 4) };
}

function blockHeader(track: number, offsetMs: number, flags: number): Uint8Array {
  return Uint8Array.of(0x80 | track, offsetMs >> 8, offsetMs, flags);
}

function writeFragment({ audio, video }: Fragment, index: MovieIndex): Buffer {
  const { packetSizes, frameTimesMs } = index;
  const startMs = packetSizes.length * OPUS.packetMs;
  const blocks = [integer(ID.timestamp, startMs)];
  let packets = 0;
  const addAudioBefore = (offsetMs: number): void => {
    for (; packets < audio.length && packets * OPUS.packetMs < offsetMs; packets++) {
      const header = blockHeader(AUDIO_TRACK, packets * OPUS.packetMs, KEY_FRAME);
      blocks.push(element(ID.simpleBlock, header, audio[packets]));
    }
  };
  let previousMs = frameTimesMs.length > 0 ? frameTimesMs.at(frameTimesMs.length - 1) : 0;
  for (const { data, isKeyframe, atMs } of video) {
    addAudioBefore(atMs - startMs);
    const block = element(ID.block, blockHeader(VIDEO_TRACK, atMs - startMs, 0), data);
    const reference = isKeyframe ? [] : integer(ID.referenceBlock, previousMs - atMs);
    blocks.push(element(ID.blockGroup, block, DURATION_PLACEHOLDER, reference));
    previousMs = atMs;
  }
  addAudioBefore(Infinity);
  return joined(element(ID.cluster, blocks));
}

function measureFragment(bytes: Buffer): number {
  if (bytes.length < 8) return 8;
  if (bytes.readUInt32BE(0) !== ID.cluster) return 0;
  const { size, bodyAt } = readSize(bytes, 4);
  return size > 0 ? bodyAt + size : 0;
}

function readPicture(group: Buffer, startMs: number): Picture {
  const [block, ...rest] = childrenOf(group);
  if (block?.id !== ID.block) throw new RangeError('A frame is damaged');
  const isKeyframe = rest.every(({ id }) => id !== ID.referenceBlock);
  const data = viewOf(block.body, 4, block.body.length - 4);
  return { data, isKeyframe, atMs: startMs + block.body.readInt16BE(1) };
}

function readFragment(bytes: Buffer): Fragment {
  const fragment: Fragment = { audio: [], video: [] };
  let startMs = 0;
  for (const { id, body } of childrenOf(bytes.subarray(readSize(bytes, 4).bodyAt))) {
    if (id === ID.timestamp) startMs = body.readUInt32BE(0);
    else if (id === ID.simpleBlock) fragment.audio.push(body.subarray(4));
    else if (id === ID.blockGroup) fragment.video.push(readPicture(body, startMs));
    else throw new RangeError('A cluster is damaged');
  }
  return fragment;
}

function* cuesOf(index: MovieIndex, fromAt: number): Generator<void, Pieces> {
  const points: Buffer[] = [];
  const add = (track: number, atMs: number, fragment: number): void => {
    const place = integer(ID.cueClusterPosition, index.offsets.at(fragment) - fromAt);
    const positions = element(ID.cueTrackPositions, integer(ID.cueTrack, track), place);
    points.push(joined(element(ID.cuePoint, integer(ID.cueTime, atMs), positions)));
  };
  for (let i = 0, last = -Infinity; i < index.keyframes.length; i++, yield) {
    const frame = index.keyframes.at(i) - 1;
    const fragment = index.fragmentWith('framesBefore', frame);
    // Some callers send nothing but keyframes.
    if (fragment < last + 2) continue;
    add(VIDEO_TRACK, index.frameTimesMs.at(frame), (last = fragment));
  }
  for (let i = 0; !index.firstKeyframe && i < index.fragments; i += FRAGMENTS_PER_CUE, yield) {
    add(AUDIO_TRACK, index.packetsBefore.at(i) * OPUS.packetMs, i);
  }
  return element(ID.cues, points);
}

async function holdLastPicture(
  file: FileHandle,
  index: MovieIndex,
  untilMs: number,
): Promise<void> {
  const fragment = index.fragmentWith('framesBefore', index.frameSizes.length - 1);
  const at = index.offsets.at(fragment);
  const bytes = await readAt(file, at, index.offsets.at(fragment + 1) - at);
  const [{ data, atMs }] = readFragment(bytes).video.slice(-1);
  const roomAt = at + data.byteOffset - bytes.byteOffset + data.length;
  await writeAt(file, roomAt, joined(integer(ID.blockDuration, Math.ceil(untilMs - atMs))));
}

export function matroskaContainer(docType: DocType, videoCodecs: VideoCodec[]): Container {
  return {
    videoCodecs,
    audio: OPUS,
    fileHeader: (index) => fileHeader(docType, index),
    readFragmentRange: (bytes) => readFragmentRange(docType, bytes),
    writeFragment,
    measureFragment,
    readFragment,
    async finalize(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void> {
      if (index.firstKeyframe) await holdLastPicture(file, index, lengthMs);
      const cues = await inSlices(cuesOf(index, segmentAt(docType)));
      const fileBytes = await writePieces(file, index.endAt, flatten(cues));
      await flush(file);
      await writeAt(file, 0, fileHeader(docType, index, { lengthMs, fileBytes }));
    },
  };
}
