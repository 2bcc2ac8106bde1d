import type { VideoTrack } from './video/frame.js';

/**
 * A decoded prompt. Its arrays are views of one SharedArrayBuffer, so all calls and threads share
 * one copy. It is kept in both G.711 laws too, so that playing it unchanged is only a copy.
 */
export interface Clip {
  /** At 8 kHz. */
  narrow: Int16Array;
  /** At 16 kHz, exactly twice as long; absent when the source was narrowband. */
  wide?: Int16Array;
  PCMU: Uint8Array;
  PCMA: Uint8Array;
  /** It ends no later than the audio, which is silence where the file has none. */
  video?: VideoTrack;
  /**
   * Why a track of the file was left out, such as "its HEVC video is in a codec that can't be
   * sent".
   */
  leftOut?: { audio?: string; video?: string };
}
