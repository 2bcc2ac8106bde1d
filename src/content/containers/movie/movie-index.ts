import { isParameterSet, unitsOf } from '../../../media/codecs/video/h264.js';
import { joined, Uint32List } from '../fields.js';
import type { Fragment, FirstKeyframe } from './fragment.js';

function parametersOf(frame: Uint8Array): Buffer {
  return joined(unitsOf(frame).filter(isParameterSet));
}

/**
 * The sizes, times and offsets of a movie's samples. Only this stays in memory: about 2 MB an hour.
 */
export class MovieIndex {
  readonly packetSizes = new Uint32List();
  readonly frameSizes = new Uint32List();
  readonly frameTimesMs = new Uint32List();
  /** The frame numbers of the keyframes, counted from 1 as in MP4. */
  readonly keyframes = new Uint32List();
  /**
   * A row for each fragment and one for the end: file offset, and the packets and frames before it.
   */
  readonly offsets = new Uint32List();
  readonly packetsBefore = new Uint32List();
  readonly framesBefore = new Uint32List();
  /** Whether a keyframe of H.264 has other parameter sets than the first. */
  parametersChange = false;

  constructor(readonly firstKeyframe: FirstKeyframe | undefined) {}

  get fragments(): number {
    return this.offsets.length - 1;
  }

  get endAt(): number {
    return this.offsets.at(this.fragments);
  }

  /** Called once, with the end of the header, before any fragment is added. */
  begin(at: number): void {
    this.addBoundary(at);
  }

  add({ audio, video }: Fragment, bytes: number): void {
    for (const packet of audio) this.packetSizes.push(packet.length);
    for (const { data, isKeyframe, atMs } of video) {
      this.frameSizes.push(data.length);
      this.frameTimesMs.push(atMs);
      if (!isKeyframe) continue;
      this.keyframes.push(this.frameSizes.length);
      if (this.firstKeyframe?.traits.codec !== 'H264') continue;
      this.parametersChange ||= !parametersOf(data).equals(parametersOf(this.firstKeyframe.data));
    }
    this.addBoundary(this.endAt + bytes);
  }

  /** Drops every fragment after the first `fragments`. */
  keep(fragments: number): void {
    const { keyframes } = this;
    const frames = this.framesBefore.at(fragments);
    this.packetSizes.length = this.packetsBefore.at(fragments);
    this.frameSizes.length = this.frameTimesMs.length = frames;
    while (keyframes.length > 0 && keyframes.at(keyframes.length - 1) > frames) keyframes.length--;
    this.offsets.length = this.packetsBefore.length = this.framesBefore.length = fragments + 1;
  }

  /** The fragment that has an audio packet, or a frame. */
  fragmentWith(kind: 'packetsBefore' | 'framesBefore', position: number): number {
    let [low, high] = [0, this.fragments - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (this[kind].at(middle) <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  private addBoundary(at: number): void {
    this.offsets.push(at);
    this.packetsBefore.push(this.packetSizes.length);
    this.framesBefore.push(this.frameSizes.length);
  }
}
