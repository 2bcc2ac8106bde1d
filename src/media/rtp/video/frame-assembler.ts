import type { VideoCodec, VideoFrame } from '../../codecs/video/frame.js';
import type { VideoPacket } from './reorder-buffer.js';
import { createDepacketizer, type Depacketizer } from './payloads/index.js';
import { isPredicted, mayHoldParameterSet, mayHoldSps } from './inspect-payload.js';
import type { VideoFormat } from './video-config.js';

export const MAX_FRAME_BYTES = 1024 * 1024;
const MAX_FRAME_PACKETS = 4096;

export interface AssemblyListener {
  /** Whether frames other than keyframes are wanted now. */
  wantsPredicted(): boolean;
  /** `frame` is undefined if it was not wanted. `arrivedMs` is when its first packet arrived. */
  frameComplete(frame: VideoFrame | undefined, arrivedMs: number): void;
  frameDamaged(mayBeKeyframe: boolean): void;
}

interface PartialFrame {
  timestamp: number;
  arrivedMs: number;
  payloads: Uint8Array[];
  bytes: number;
  followsGap: boolean;
  /** Known not to be a keyframe. Checked only while predicted frames are unwanted. */
  predicted: boolean;
  /** Unless it is `intact`, only its parameter sets are kept. */
  state: 'intact' | 'unused' | 'damaged';
}

/** Joins packets that come in order. A frame ends at its marker, or else at a new timestamp. */
export class FrameAssembler {
  private readonly codec: VideoCodec;
  private readonly depacketizer: Depacketizer;
  private current: PartialFrame | undefined = undefined;
  private afterGap = true;
  private lastKeyframeHadSps = false;

  constructor(
    format: VideoFormat,
    private readonly listener: AssemblyListener,
  ) {
    this.codec = format.codec;
    this.depacketizer = createDepacketizer(format);
  }

  gap(): void {
    this.afterGap = true;
    if (this.current) this.current.state = 'damaged';
  }

  /** Forgets a frame that has begun. */
  restart(): void {
    this.afterGap = true;
    this.current = undefined;
  }

  add({ payload, timestamp, marker, arrivedMs }: VideoPacket): void {
    if (!payload) return;
    const { codec, depacketizer } = this;
    if (this.current && this.current.timestamp !== timestamp) this.finish(this.current);
    const frame = (this.current ??= {
      timestamp,
      arrivedMs,
      payloads: [],
      bytes: 0,
      followsGap: this.afterGap,
      predicted: false,
      state: this.afterGap && !depacketizer.startsFrame(payload) ? 'damaged' : 'intact',
    });
    this.afterGap = false;
    if (!this.listener.wantsPredicted()) {
      frame.predicted ||= isPredicted(codec, depacketizer, payload);
      if (frame.predicted && frame.state === 'intact') frame.state = 'unused';
    }
    if (frame.state === 'intact' || mayHoldParameterSet(codec, payload)) {
      frame.bytes += payload.length;
      if (frame.bytes > MAX_FRAME_BYTES || frame.payloads.length === MAX_FRAME_PACKETS) {
        frame.state = 'damaged';
      } else frame.payloads.push(Buffer.from(payload));
    }
    if (marker) this.finish(frame);
  }

  private mayBeKeyframe({ predicted, payloads }: PartialFrame): boolean {
    const { codec, depacketizer } = this;
    return !predicted && !payloads.some((payload) => isPredicted(codec, depacketizer, payload));
  }

  private finish(partial: PartialFrame): void {
    const { codec, depacketizer, listener } = this;
    const { payloads, timestamp, arrivedMs, state } = partial;
    this.current = undefined;
    if (state !== 'intact') {
      const sets = payloads.filter((payload) => mayHoldParameterSet(codec, payload));
      if (sets.length > 0) depacketizer.join(sets, timestamp);
      if (state === 'unused') listener.frameComplete(undefined, arrivedMs);
      else listener.frameDamaged(this.mayBeKeyframe(partial));
      return;
    }
    const frame = depacketizer.join(payloads, timestamp);
    if (frame === 'broken') return listener.frameDamaged(this.mayBeKeyframe(partial));
    if (frame?.keyframe) {
      // If the gap may have held this keyframe's SPS, the stored SPS could be out of date.
      const hasSps = payloads.some((payload) => mayHoldSps(codec, payload));
      const lostSps = partial.followsGap && this.lastKeyframeHadSps && !hasSps;
      this.lastKeyframeHadSps = hasSps;
      if (lostSps) return listener.frameDamaged(true);
    }
    if (frame) listener.frameComplete(frame, arrivedMs);
  }
}
