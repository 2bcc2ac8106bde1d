// Ogg Vorbis (Vorbis I, appendix A) and Ogg Opus (RFC 7845), with a page for each fragment.
import type { FileHandle } from 'node:fs/promises';
import { flush, readAt, writeAt } from '../../disk.js';
import type { Container, FragmentRange } from '../movie/container.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';
import { OPUS, OPUS_HEAD, OPUS_RATE, type AudioCoding } from '../encoders/audio-codings.js';
import { VORBIS, vorbisHeaders } from '../encoders/vorbis-coding.js';
import { joined, text } from '../fields.js';
import type { MovieIndex } from '../movie/movie-index.js';
import { commentFor, declaredBytes, fragmentRangeOf } from '../xiph-comment.js';
import { FIRST_PAGE, LAST_PAGE, measurePage, packetsIn, page } from './pages.js';

/** How a codec goes into Ogg. Each header has a page, and the second is the comment. */
interface OggMapping {
  audio: AudioCoding;
  headerPages: number;
  /** The headers other than the comment. */
  headers(): Promise<Uint8Array[]>;
  comment(body: Buffer): Buffer;
  /** The granule position of a page that ends at `lengthMs`. */
  granuleAt(lengthMs: number): number;
}

function oggContainer(mapping: OggMapping): Container {
  const { audio, headerPages } = mapping;
  const commentPage = (fileBytes: number): Buffer =>
    page(1, [mapping.comment(commentFor(fileBytes))]);

  async function fileHeader(fileBytes: number): Promise<Buffer> {
    const [first, ...rest] = await mapping.headers();
    const others = rest.map((header, i) => page(2 + i, [header]));
    return joined(page(0, [first], 0, FIRST_PAGE), commentPage(fileBytes), others);
  }

  function readFragmentRange(bytes: Buffer): FragmentRange | undefined {
    if (bytes.indexOf(commentPage(declaredBytes(bytes))) !== measurePage(bytes)) return undefined;
    let fragmentsAt = 0;
    for (let i = 0; i < headerPages; i++) fragmentsAt += measurePage(bytes.subarray(fragmentsAt));
    return fragmentRangeOf(bytes, fragmentsAt);
  }

  return {
    videoCodecs: [],
    audio,
    fileHeader: () => fileHeader(0),
    readFragmentRange,
    writeFragment({ audio: packets }, index) {
      const endMs = (index.packetSizes.length + packets.length) * audio.packetMs - audio.delayMs;
      return page(headerPages + index.fragments, packets, mapping.granuleAt(endMs));
    },
    measureFragment: measurePage,
    readFragment: (bytes) => ({ audio: packetsIn(bytes), video: [] }),
    // The last page's granule position cuts its last packet short.
    async finalize(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void> {
      const last = index.fragments - 1;
      const at = index.offsets.at(last);
      const packets = packetsIn(await readAt(file, at, index.endAt - at));
      const granule = mapping.granuleAt(lengthMs);
      await writeAt(file, at, page(headerPages + last, packets, granule, LAST_PAGE));
      await flush(file);
      await writeAt(file, 0, await fileHeader(index.endAt));
    },
  };
}

export const OGG_VORBIS = oggContainer({
  audio: VORBIS,
  headerPages: 3,
  headers: vorbisHeaders,
  comment: (body) => joined(text('\x03vorbis'), body, text('\x01')),
  granuleAt: (lengthMs) => Math.round((lengthMs * RECORDING_RATE) / 1000),
});

export const OGG_OPUS = oggContainer({
  audio: OPUS,
  headerPages: 2,
  headers: () => Promise.resolve([OPUS_HEAD]),
  comment: (body) => joined(text('OpusTags'), body),
  granuleAt: (lengthMs) => Math.round(((lengthMs + OPUS.delayMs) * OPUS_RATE) / 1000),
});
