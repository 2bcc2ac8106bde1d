import type { MediaLeg } from '../../media/engine/media-leg.js';
import { VideoHandle } from '../../media/engine/video-handle.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';

/** A leg's video ports, which it holds only while video is offered or agreed on. */
export class CallVideo {
  /** Unlike the handle's, it is 0 from the moment that the ports begin to close. */
  port = 0;
  applied: VideoConfig | undefined;
  private readonly handle: VideoHandle;

  constructor(leg: MediaLeg) {
    this.handle = new VideoHandle(leg);
  }

  /** Leaves `port` at 0 if none can be had. */
  async open(): Promise<void> {
    if (await this.handle.open()) this.port = this.handle.port;
  }

  /** Without a `config`, frees the ports. */
  apply(config: VideoConfig | undefined): void {
    if (this.port === 0) return;
    if (!config) {
      this.port = 0;
      void this.handle.close();
    } else if (config !== this.applied) this.handle.configure(config);
    this.applied = config;
  }
}
