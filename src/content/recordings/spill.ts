// The spill file. When encoding falls behind, the audio that isn't in the draft yet is saved as PCM
// beside it, and recovery encodes that after a crash. Little-endian:
//
//   writer tag (32) | the number of its first sample (8) | 16-bit samples
import { open, rm, type FileHandle } from 'node:fs/promises';
import { NARROW_FRAME_SAMPLES } from '../../media/codecs/codec.js';
import { inSlices } from '../../support/slices.js';
import { ENCODINGS, RECORDING_RATE } from '../containers/audio-file/encodings.js';
import type { PacketEncoder } from '../containers/encoders/audio-codings.js';
import { FRAGMENT_SAMPLES, type Fragment } from '../containers/movie/fragment.js';
import { writerTag, readWriterTag } from '../containers/writer-tag.js';
import { readAt, writeAt } from '../disk.js';
import { MAX_BACKLOG_SECONDS } from './draft.js';
import type { MovieFile } from '../containers/movie/movie-file.js';

const WRITER_TAG_BYTES = 32;
const HEADER_BYTES = WRITER_TAG_BYTES + 8;
const SAMPLE_BYTES = 2;
/** The spill file is deleted once the draft is no more than this far behind. */
const CAUGHT_UP_SAMPLES = RECORDING_RATE;

const toBytes = ENCODINGS.s16le.newEncoder();
const toSamples = ENCODINGS.s16le.newDecoder();
const samplesIn = (ms: number): number => Math.round((ms * RECORDING_RATE) / 1000);

export class Spill {
  /** The audio that the draft may lack, each piece with the number of its first sample. */
  private readonly pieces: { from: number; pcm: Int16Array }[] = [];
  private samples = 0;
  private isWanted = false;
  private hasFailed = false;
  private stored: { file: FileHandle; from: number; to: number } | undefined;
  private updating: Promise<void> | undefined;

  constructor(private readonly path: string) {}

  /**
   * Must be given all the audio, and keeps `pcm`. The file exists only while the encoder is late.
   */
  add(pcm: Int16Array, draftMs: number, isEncoderLate: boolean): void {
    const { pieces } = this;
    const inDraft = samplesIn(draftMs);
    pieces.push({ from: this.samples, pcm });
    this.samples += pcm.length;
    // The draft's last fragments may still be on their way to the disk.
    while (pieces.length > 1 && pieces[1].from <= inDraft - 2 * FRAGMENT_SAMPLES) pieces.shift();
    this.want(isEncoderLate || (this.isWanted && this.samples - inDraft > CAUGHT_UP_SAMPLES));
  }

  async remove(): Promise<void> {
    this.want(false);
    await this.updating;
  }

  private want(isWanted: boolean): void {
    this.isWanted = isWanted && !this.hasFailed;
    if (!this.isUpToDate) this.updating ??= this.update();
  }

  private get isUpToDate(): boolean {
    return this.isWanted ? this.stored?.to === this.samples : this.stored === undefined;
  }

  private async update(): Promise<void> {
    while (!this.isUpToDate) {
      // On an error the spill file is given up, which frees space for the recording itself.
      await (this.isWanted ? this.write() : this.delete()).catch(() => {
        this.hasFailed = true;
        this.isWanted = false;
      });
    }
    this.updating = undefined;
  }

  private async write(): Promise<void> {
    const file = this.stored?.file ?? (await open(this.path, 'wx'));
    const stored = (this.stored ??= { file, from: this.pieces[0].from, to: 0 });
    const pieces = this.pieces.filter(({ from }) => from >= stored.to);
    const audio = pieces.map(({ pcm }) => toBytes(pcm));
    const isNew = stored.to === 0;
    const at = isNew ? 0 : HEADER_BYTES + SAMPLE_BYTES * (pieces[0].from - stored.from);
    stored.to = this.samples;
    await writeAt(file, at, Buffer.concat(isNew ? [headerFor(stored.from), ...audio] : audio));
  }

  private async delete(): Promise<void> {
    const file = this.stored?.file;
    this.stored = undefined;
    await Promise.allSettled([file?.close(), rm(this.path, { force: true })]);
  }
}

function headerFor(firstSample: number): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(writerTag());
  header.writeUIntLE(firstSample, WRITER_TAG_BYTES, 6);
  return header;
}

function* fragmentsFor(pcm: Int16Array, encoder: PacketEncoder): Generator<void, Fragment[]> {
  const fragments: Fragment[] = [];
  for (let at = 0; at < pcm.length;) {
    const audio: Uint8Array[] = [];
    for (const end = at + FRAGMENT_SAMPLES; at < end; at += NARROW_FRAME_SAMPLES, yield) {
      const frame = new Int16Array(NARROW_FRAME_SAMPLES);
      frame.set(pcm.subarray(at, at + NARROW_FRAME_SAMPLES));
      const packet = encoder.encode(frame);
      if (packet) audio.push(packet);
    }
    fragments.push({ audio: [...audio, ...(encoder.endFragment?.() ?? [])], video: [] });
  }
  return fragments;
}

/** Appends the spill file's audio that the movie lacks. Returns the movie's new duration. */
export async function addSpill(movie: MovieFile, spill: FileHandle): Promise<number> {
  const header = await readAt(spill, 0, HEADER_BYTES);
  if (header.length < HEADER_BYTES || readWriterTag(header) === undefined) return movie.lengthMs;
  // A new encoder's delay leaves a short silence, after which the audio is in its right place.
  const { packetsMs } = movie;
  const skipped = samplesIn(packetsMs) - header.readUIntLE(WRITER_TAG_BYTES, 6);
  if (skipped < 0) return movie.lengthMs;
  const maxBytes = SAMPLE_BYTES * RECORDING_RATE * (MAX_BACKLOG_SECONDS + 2);
  const bytes = await readAt(spill, HEADER_BYTES + SAMPLE_BYTES * skipped, maxBytes);
  const pcm = toSamples(bytes.subarray(0, bytes.length - (bytes.length % SAMPLE_BYTES)));
  const encoder = await movie.container.audio.createEncoder();
  try {
    await movie.add(await inSlices(fragmentsFor(pcm, encoder)));
  } finally {
    encoder.close();
  }
  return Math.min(movie.lengthMs, packetsMs + (1000 * pcm.length) / RECORDING_RATE);
}
