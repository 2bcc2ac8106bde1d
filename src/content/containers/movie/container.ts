// A movie is a recording in MP4, Matroska, Ogg or FLAC, with or without video. It has a header,
// fragments of about half a second that are each playable once written, and an index that is added
// when it is finalized. mediabunny's muxers don't fit. They can't resume or trim a file, they end a
// fragment only at a keyframe, which a caller may not send for minutes, and they keep an object for
// each sample.
import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec } from '../../../media/codecs/video/frame.js';
import type { AudioCoding } from '../encoders/audio-codings.js';
import type { Fragment } from './fragment.js';
import type { MovieIndex } from './movie-index.js';

export type { Picture } from './fragment.js';

export interface FragmentRange {
  fragmentsAt: number;
  /** Where the fragments end. Absent until the movie is finalized. */
  indexAt?: number;
  /** The file's size, in a finalized movie whose format has no index. */
  fileBytes?: number;
}

export interface Container {
  videoCodecs: VideoCodec[];
  audio: AudioCoding;
  /** Includes the writer tag, with the codec of `index.firstKeyframe`. */
  fileHeader(index: MovieIndex): Buffer | Promise<Buffer>;
  /** For a file with the writer tag. Undefined if the rest of its header has been changed. */
  readFragmentRange(fileHeader: Buffer): FragmentRange | undefined;
  /** `index` has all the fragments before this one. */
  writeFragment(fragment: Fragment, index: MovieIndex): Buffer;
  /**
   * The size of the fragment at the start of `bytes`, or 0 if there is none. If `bytes` is too
   * short to tell, the number of bytes needed. `endsFile` says that `bytes` ends with the last
   * fragment.
   */
  measureFragment(bytes: Buffer, endsFile: boolean): number;
  /** Gives views of `bytes`. Throws a RangeError if it is damaged. */
  readFragment(bytes: Buffer): Fragment;
  /** Adds the index after the fragments. The file is playable at every step. */
  finalize(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void>;
}
