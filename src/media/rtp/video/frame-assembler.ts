import type { VideoCodec, VideoFrame } from '../../codecs/video/frame.js';
import type { VideoPacket } from './packet-order.js';
import { createDepacketizer, type Depacketizer } from './payloads/index.js';
import { isPredicted, mayHoldParameterSet, mayHoldSps } from './peek.js';
import type { VideoFormat } from './video-config.js';

export const MOST_FRAME_BYTES = 1024 * 1024;
const MOST_FRAME_PACKETS = 4096;

export interface AssemblyListener {
  /** Whether a frame other than a refresh frame would be of any use now. */
  takesPredicted(): boolean;
  /** `frame` is absent if it was of no use. `arrivedMs` is that of its first packet. */
  whole(frame: VideoFrame | undefined, arrivedMs: number): void;
  damaged(mayBeRefresh: boolean): void;
}

interface Gathering {
  timestamp: number;
  arrivedMs: number;
  payloads: Uint8Array[];
  bytes: number;
  followsGap: boolean;
  /** Known to be no refresh frame. It is only looked into when that matters. */
  predicted: boolean;
  /** Unless it is sound, only its parameter sets are kept. */
  state: 'sound' | 'unused' | 'damaged';
}

/** Joins packets that come in order. A frame ends at its marker, or else at a new timestamp. */
export class FrameAssembler {
  private readonly codec: VideoCodec;
  private readonly depacketizer: Depacketizer;
  private gathering: Gathering | undefined = undefined;
  private afterGap = true;
  private lastRefreshHadSps = false;

  constructor(
    format: VideoFormat,
    private readonly listener: AssemblyListener,
  ) {
    this.codec = format.codec;
    this.depacketizer = createDepacketizer(format);
  }

  gap(): void {
    this.afterGap = true;
    if (this.gathering) this.gathering.state = 'damaged';
  }

  /** Forgets a frame that has begun. */
  restart(): void {
    this.afterGap = true;
    this.gathering = undefined;
  }

  add({ payload, timestamp, marker, arrivedMs }: VideoPacket): void {
    if (!payload) return;
    const { codec, depacketizer } = this;
    if (this.gathering && this.gathering.timestamp !== timestamp) this.finish(this.gathering);
    const frame = (this.gathering ??= {
      timestamp,
      arrivedMs,
      payloads: [],
      bytes: 0,
      followsGap: this.afterGap,
      predicted: false,
      state: this.afterGap && !depacketizer.startsFrame(payload) ? 'damaged' : 'sound',
    });
    this.afterGap = false;
    if (!this.listener.takesPredicted()) {
      frame.predicted ||= isPredicted(codec, depacketizer, payload);
      if (frame.predicted && frame.state === 'sound') frame.state = 'unused';
    }
    if (frame.state === 'sound' || mayHoldParameterSet(codec, payload)) {
      frame.bytes += payload.length;
      if (frame.bytes > MOST_FRAME_BYTES || frame.payloads.length === MOST_FRAME_PACKETS) {
        frame.state = 'damaged';
      } else frame.payloads.push(Buffer.from(payload));
    }
    if (marker) this.finish(frame);
  }

  private mayBeRefresh({ predicted, payloads }: Gathering): boolean {
    const { codec, depacketizer } = this;
    return !predicted && !payloads.some((payload) => isPredicted(codec, depacketizer, payload));
  }

  private finish(gathered: Gathering): void {
    const { codec, depacketizer, listener } = this;
    const { payloads, timestamp, arrivedMs, state } = gathered;
    this.gathering = undefined;
    if (state !== 'sound') {
      const sets = payloads.filter((payload) => mayHoldParameterSet(codec, payload));
      if (sets.length > 0) depacketizer.join(sets, timestamp);
      if (state === 'unused') listener.whole(undefined, arrivedMs);
      else listener.damaged(this.mayBeRefresh(gathered));
      return;
    }
    const frame = depacketizer.join(payloads, timestamp);
    if (frame === 'broken') return listener.damaged(this.mayBeRefresh(gathered));
    if (frame?.refresh) {
      // The gap took this frame's SPS, which may not be the one that we know.
      const hasSps = payloads.some((payload) => mayHoldSps(codec, payload));
      const lostSps = gathered.followsGap && this.lastRefreshHadSps && !hasSps;
      this.lastRefreshHadSps = hasSps;
      if (lostSps) return listener.damaged(true);
    }
    if (frame) listener.whole(frame, arrivedMs);
  }
}
