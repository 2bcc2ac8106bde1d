// The messages between the server and the demuxing process.

export type TrackKind = 'audio' | 'video';

export interface TrackHeader {
  kind: TrackKind;
  /** mediabunny's name, such as `avc`, or else the container's own, such as `samr`. */
  codec: string;
  /** The codec's configuration: avcC, AudioSpecificConfig, OpusHead, or FLAC's or Vorbis's headers. */
  description?: Uint8Array;
  /** These two are 0 for video. */
  rateHz: number;
  channels: number;
  rotationDegrees: number;
  /** Where its edit list or last Ogg page ends it, or Infinity. */
  endMs: number;
  /** Its edit list has more than one edit, so it plays uncut from the start of the first. */
  isSpliced: boolean;
}

/** Packets in decoding order, laid end to end. Times are those of the file's own timeline. */
export interface PacketBatch {
  data: Uint8Array;
  sizes: number[];
  showMs: number[];
  durationsMs: number[];
}

export interface Track extends TrackHeader {
  batches: PacketBatch[];
  /** Why its packets ended early. */
  damage?: string;
}

export interface DemuxedFile {
  format: string;
  /** At most one of each kind. One in a codec that wasn't asked for has no packets. */
  tracks: Track[];
}

export type DemuxCommand =
  | { type: 'start'; bytes: number }
  | { type: 'chunk'; data: Uint8Array }
  | { type: 'read'; codecs: string[]; maxSeconds: number };

/** `packets` and `damage` belong to the last `track`. */
export type DemuxReply =
  | { type: 'track'; header: TrackHeader }
  | { type: 'packets'; batch: PacketBatch }
  | { type: 'damage'; cause: string }
  | { type: 'done'; format: string }
  | { type: 'failed'; predicate: string; code: number }
  | { type: 'idle' };

/** The size of one message, small enough that copying it stalls neither process. */
export const MESSAGE_BYTES = 256 * 1024;

export interface Packet {
  data: Uint8Array;
  showMs: number;
  durationMs: number;
}

export function* packetsOf({ batches }: Track): Generator<Packet, void> {
  for (const { data, sizes, showMs, durationsMs } of batches) {
    for (let n = 0, at = 0; n < sizes.length; at += sizes[n++]) {
      const packet = data.subarray(at, at + sizes[n]);
      yield { data: packet, showMs: showMs[n], durationMs: durationsMs[n] };
    }
  }
}

const CODEC_NAMES = new Map(
  Object.entries({
    avc: 'H.264',
    s263: 'H.263',
    h263: 'H.263',
    mp4v: 'MPEG-4 Visual',
    prores: 'ProRes',
    samr: 'AMR',
    sawb: 'AMR-WB',
    opus: 'Opus',
    vorbis: 'Vorbis',
    ulaw: 'mu-law',
    alaw: 'A-law',
    'A_MPEG/L2': 'MP2',
    A_ALAC: 'ALAC',
    'A_MS/ACM': 'Windows ACM',
    ac3: 'AC-3',
    eac3: 'E-AC-3',
  }),
);

export function codecNameOf({ codec }: TrackHeader): string {
  return codec.startsWith('pcm-') ? 'PCM' : (CODEC_NAMES.get(codec) ?? codec.toUpperCase());
}

/** A track that can't be played. Its message completes a sentence such as "Its HEVC video …". */
export class UnusableTrack extends Error {}
