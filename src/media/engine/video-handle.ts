import type { VideoConfig } from '../rtp/video/video-config.js';
import { bindPair } from './bind-pair.js';
import type { AttachmentHandle, MediaLeg } from './media-leg.js';
import { hasRoomForVideo } from './thread-choice.js';

/** The main thread's handle on a leg's video. */
export class VideoHandle implements AttachmentHandle {
  /** The RTP port, or 0 while it has none. */
  port = 0;
  config: VideoConfig | undefined;
  private attached = false;

  constructor(private readonly leg: MediaLeg) {}

  /** Absent if the leg has never had video. */
  static of(leg: MediaLeg | undefined): VideoHandle | undefined {
    return leg?.attachments?.get('video') as VideoHandle | undefined;
  }

  /** Binds a pair of ports, unless it has one. False if none is free, or the thread is too busy. */
  open(): Promise<boolean> {
    const { leg } = this;
    return leg.changes.run(async () => {
      if (!leg.isOpen) return false;
      if (this.port !== 0) return true;
      if (leg.ports.outOfDescriptors || !hasRoomForVideo(leg.thread)) return false;
      if (!this.attached) leg.attach('video', this);
      this.attached = true;
      const bound = await bindPair(leg.ports, (port) =>
        leg.askAttachment('video', { type: 'open', port, host: leg.host }),
      );
      if (typeof bound === 'number') this.port = bound;
      return this.port !== 0;
    });
  }

  configure(config: VideoConfig): void {
    this.config = config;
    this.leg.sendToAttachment('video', { type: 'configure', config });
  }

  /** The peer has asked for a keyframe by other means than RTCP. */
  sendKeyframe(): void {
    this.leg.sendToAttachment('video', { type: 'send-keyframe' });
  }

  close(): Promise<void> {
    this.config = undefined;
    return this.leg.changes.run(async () => {
      if (this.port === 0) return;
      await this.leg.askAttachment('video', { type: 'close' });
      this.releasePorts();
    });
  }

  /** Video takes its RTCP CNAME from the audio, so the thread ignores a config that comes first. */
  streamStarted(): void {
    if (this.config) this.configure(this.config);
  }

  releasePorts(): void {
    if (this.port !== 0) this.leg.ports.give(this.port);
    this.port = 0;
  }
}
