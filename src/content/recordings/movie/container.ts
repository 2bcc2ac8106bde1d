// A movie is a recording made of coded packets, with or without video: a head, then fragments of
// about half a second, each playable once it is written, and at last an index. mediabunny's muxers
// can't do this: they can't take up or cut a file that was begun, end a fragment only at a refresh
// frame, which a caller may not send for minutes, and keep an object for each sample.
import type { FileHandle } from 'node:fs/promises';
import type { VideoCodec } from '../../../media/codecs/video/frame.js';
import type { AudioCoding } from '../../containers/encoders/audio-codings.js';
import type { Fragment } from '../../containers/movie/fragment.js';
import type { MovieIndex } from '../../containers/movie/movie-index.js';

export type { Picture } from '../../containers/movie/fragment.js';

export interface FragmentRange {
  fragmentsAt: number;
  /** Where the fragments end. Absent until the movie is sealed. */
  indexAt?: number;
  /** Of a sealed movie that has no index, and so ends with its fragments. */
  fileBytes?: number;
}

export interface Container {
  videoCodecs: VideoCodec[];
  audio: AudioCoding;
  /** It holds our mark, with the codec of `index.firstKeyframe`. */
  fileHeader(index: MovieIndex): Buffer | Promise<Buffer>;
  /** Of a file that has the mark. Undefined if the rest of its head is not as we left it. */
  readFragmentRange(fileHeader: Buffer): FragmentRange | undefined;
  /** `index` has all the fragments before this one. */
  writeFragment(fragment: Fragment, index: MovieIndex): Buffer;
  /**
   * The size of the fragment that starts `bytes`, or else how many it takes to tell. 0 if none does.
   * `endsFile` says that they are known to end with the last fragment.
   */
  measureFragment(bytes: Buffer, endsFile: boolean): number;
  /** Gives views of `bytes`. Throws a RangeError if it is damaged. */
  readFragment(bytes: Buffer): Fragment;
  /** Adds the index after the fragments. The file is playable at every step. */
  finalize(file: FileHandle, index: MovieIndex, lengthMs: number): Promise<void>;
}
