import { isParameterSet, unitsOf } from '../../../media/codecs/video/h264.js';
import { joined, Words } from '../fields.js';
import type { Fragment, Opening } from './fragment.js';

function parametersOf(frame: Uint8Array): Buffer {
  return joined(unitsOf(frame).filter(isParameterSet));
}

/** Where everything in a movie is: all that stays in memory, at about 2 MB an hour. */
export class MovieIndex {
  readonly packetSizes = new Words();
  readonly frameSizes = new Words();
  readonly frameTimesMs = new Words();
  /** Frames are counted from 1 here, as in MP4. */
  readonly refreshes = new Words();
  /** For each fragment, and for the end of the last: its place, and how much comes before it. */
  readonly places = new Words();
  readonly packetsBefore = new Words();
  readonly framesBefore = new Words();
  /** Whether a refresh frame of H.264 has other parameter sets than the first. */
  parametersChange = false;

  constructor(readonly opening: Opening | undefined) {}

  get fragments(): number {
    return this.places.length - 1;
  }

  get endAt(): number {
    return this.places.at(this.fragments);
  }

  /** Called once, with the end of the head, before any fragment is added. */
  begin(at: number): void {
    this.markPlace(at);
  }

  add({ audio, video }: Fragment, bytes: number): void {
    for (const packet of audio) this.packetSizes.push(packet.length);
    for (const { data, isRefresh, atMs } of video) {
      this.frameSizes.push(data.length);
      this.frameTimesMs.push(atMs);
      if (!isRefresh) continue;
      this.refreshes.push(this.frameSizes.length);
      if (this.opening?.traits.codec !== 'H264') continue;
      this.parametersChange ||= !parametersOf(data).equals(parametersOf(this.opening.data));
    }
    this.markPlace(this.endAt + bytes);
  }

  /** Forgets all but the first so many fragments. */
  keep(fragments: number): void {
    const { refreshes } = this;
    const frames = this.framesBefore.at(fragments);
    this.packetSizes.length = this.packetsBefore.at(fragments);
    this.frameSizes.length = this.frameTimesMs.length = frames;
    while (refreshes.length > 0 && refreshes.at(refreshes.length - 1) > frames) refreshes.length--;
    this.places.length = this.packetsBefore.length = this.framesBefore.length = fragments + 1;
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

  private markPlace(at: number): void {
    this.places.push(at);
    this.packetsBefore.push(this.packetSizes.length);
    this.framesBefore.push(this.frameSizes.length);
  }
}
