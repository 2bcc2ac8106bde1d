// WebM (RFC 9559), with a cluster for each fragment. The head has a fixed size, and is written
// again when the length is known.
import type { FileHandle } from 'node:fs/promises';
import { inSlices } from '../../../support/slices.js';
import { flush, readAt, writeAt, writePieces } from '../disk.js';
import { RECORDING_RATE } from '../encodings.js';
import { OPUS } from './audio-codings.js';
import { markOf, type Container, type Extent, type Fragment, type Picture } from './container.js';
import { childrenOf, element, float, ID, integer, longSize, readSize, string } from './ebml.js';
import { flatten, joined, sizeOf, text, u16, u32, viewOf, type Pieces } from './fields.js';
import type { MovieIndex } from './movie-index.js';

const AUDIO_TRACK = 1;
const VIDEO_TRACK = 2;
const OPUS_RATE = 48_000;
const NS_PER_MS = 1e6;
const KEY_FRAME = 0x80;
const HEAD_BYTES = 640;
/** How many fragments share a cue point where there is no video to place them by. */
const FRAGMENTS_PER_CUE = 10;

const START = joined(
  element(
    ID.ebml,
    string(ID.docType, 'webm'),
    integer(ID.docTypeVersion, 4),
    integer(ID.docTypeReadVersion, 2),
  ),
  u32(ID.segment),
);
const UNKNOWN_SIZE = u32(0x01ffffff, -1);
/** Positions count from here. */
const SEGMENT_AT = START.length + UNKNOWN_SIZE.length;
/** Follows each frame. Sealing turns the last into a duration, which holds that picture to the end. */
const ROOM_FOR_DURATION = integer(ID.void, 0);

function seekHead(cuesAt: number): Pieces {
  const position = integer(ID.seekPosition, cuesAt - SEGMENT_AT);
  return element(ID.seekHead, element(ID.seek, integer(ID.seekId, ID.cues), position));
}

function trackEntry(track: number, type: number, codec: string, ...rest: Pieces[]): Pieces {
  const numbers = [integer(ID.trackNumber, track), integer(ID.trackUid, track)];
  const kind = [integer(ID.trackType, type), string(ID.codecId, codec)];
  const defaults = [integer(ID.flagLacing, 0), string(ID.language, 'und')];
  return element(ID.trackEntry, numbers, kind, defaults, rest);
}

function tracks({ opening }: MovieIndex): Pieces {
  const { width = 0, height = 0 } = opening?.traits ?? {};
  const picture = element(ID.video, integer(ID.pixelWidth, width), integer(ID.pixelHeight, height));
  // RFC 7845 5.1: version, channels, samples to skip, the original rate, gain and mapping.
  const skipped = u16((OPUS.delayMs * OPUS_RATE) / 1000).reverse();
  const opusHead = [
    text('OpusHead\x01\x01'),
    skipped,
    u32(RECORDING_RATE).reverse(),
    text('\0\0\0'),
  ];
  const sound = [
    element(ID.codecPrivate, opusHead),
    integer(ID.codecDelay, OPUS.delayMs * NS_PER_MS),
    integer(ID.seekPreRoll, 80 * NS_PER_MS),
    element(ID.audio, float(ID.samplingFrequency, OPUS_RATE), integer(ID.channels, 1)),
  ];
  const video = opening ? trackEntry(VIDEO_TRACK, 1, 'V_VP8', picture) : [];
  return element(ID.tracks, video, trackEntry(AUDIO_TRACK, 2, 'A_OPUS', sound));
}

/** A track has no field for its length, and tools look for this tag. */
function durationTags({ opening }: MovieIndex, lengthMs: number): Pieces {
  const hours = String(Math.floor(lengthMs / 3_600_000)).padStart(2, '0');
  const value = hours + new Date(lengthMs).toISOString().slice(13, 23);
  const tag = element(ID.simpleTag, string(ID.tagName, 'DURATION'), string(ID.tagString, value));
  const tags = (opening ? [VIDEO_TRACK, AUDIO_TRACK] : [AUDIO_TRACK]).map((track) =>
    element(ID.tag, element(ID.targets, integer(ID.tagTrackUid, track)), tag),
  );
  return element(ID.tags, tags);
}

function head(index: MovieIndex, sealed?: { lengthMs: number; fileBytes: number }): Buffer {
  const info = element(
    ID.info,
    integer(ID.timestampScale, NS_PER_MS),
    string(ID.muxingApp, markOf(index.opening)),
    string(ID.writingApp, 'mscmld'),
    sealed ? float(ID.duration, sealed.lengthMs) : [],
  );
  const used = [
    START,
    sealed ? [longSize(sealed.fileBytes - SEGMENT_AT), seekHead(index.endAt)] : UNKNOWN_SIZE,
    info,
    tracks(index),
    sealed ? durationTags(index, sealed.lengthMs) : [],
    Uint8Array.of(ID.void),
  ];
  const spareBytes = HEAD_BYTES - sizeOf(used) - 8;
  return joined(used, longSize(spareBytes), Buffer.alloc(spareBytes));
}

function readExtent(bytes: Buffer): Extent | undefined {
  if (bytes.length < HEAD_BYTES || bytes.indexOf(START) !== 0) return undefined;
  if (bytes.indexOf(UNKNOWN_SIZE) === START.length) return { fragmentsAt: HEAD_BYTES };
  const cuesAt = SEGMENT_AT + bytes.readUInt32BE(SEGMENT_AT + sizeOf(seekHead(0)) - 4);
  return { fragmentsAt: HEAD_BYTES, indexAt: cuesAt };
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
  for (const { data, isRefresh, atMs } of video) {
    addAudioBefore(atMs - startMs);
    const block = element(ID.block, blockHeader(VIDEO_TRACK, atMs - startMs, 0), data);
    const reference = isRefresh ? [] : integer(ID.referenceBlock, previousMs - atMs);
    blocks.push(element(ID.blockGroup, block, ROOM_FOR_DURATION, reference));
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
  const isRefresh = rest.every(({ id }) => id !== ID.referenceBlock);
  const data = viewOf(block.body, 4, block.body.length - 4);
  return { data, isRefresh, atMs: startMs + block.body.readInt16BE(1) };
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

function* cuesOf(index: MovieIndex): Generator<void, Pieces> {
  const points: Buffer[] = [];
  const add = (track: number, atMs: number, fragment: number): void => {
    const place = integer(ID.cueClusterPosition, index.places.at(fragment) - SEGMENT_AT);
    const positions = element(ID.cueTrackPositions, integer(ID.cueTrack, track), place);
    points.push(joined(element(ID.cuePoint, integer(ID.cueTime, atMs), positions)));
  };
  for (let i = 0, last = -Infinity; i < index.refreshes.length; i++, yield) {
    const frame = index.refreshes.at(i) - 1;
    const fragment = index.fragmentWith('framesBefore', frame);
    // Some callers send nothing but refresh frames.
    if (fragment < last + 2) continue;
    add(VIDEO_TRACK, index.frameTimesMs.at(frame), (last = fragment));
  }
  for (let i = 0; !index.opening && i < index.fragments; i += FRAGMENTS_PER_CUE, yield) {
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
  const at = index.places.at(fragment);
  const bytes = await readAt(file, at, index.places.at(fragment + 1) - at);
  const [{ data, atMs }] = readFragment(bytes).video.slice(-1);
  const roomAt = at + data.byteOffset - bytes.byteOffset + data.length;
  await writeAt(file, roomAt, joined(integer(ID.blockDuration, Math.ceil(untilMs - atMs))));
}

export const WEBM: Container = {
  videoCodecs: ['VP8'],
  audio: OPUS,
  head,
  readExtent,
  writeFragment,
  measureFragment,
  readFragment,
  async seal(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void> {
    if (index.opening) await holdLastPicture(file, index, lengthMs);
    const fileBytes = await writePieces(file, index.endAt, flatten(await inSlices(cuesOf(index))));
    await flush(file);
    await writeAt(file, 0, head(index, { lengthMs, fileBytes }));
  },
};
