import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';

/** A leg's video ports, which it holds only while video is offered or agreed on. */
export class CallVideo {
  /** Unlike the leg's own, it is 0 from the moment that the ports begin to close. */
  port = 0;
  applied: VideoConfig | undefined;

  constructor(private readonly leg: MediaLeg) {}

  /** Leaves `port` at 0 if none can be had. */
  async open(): Promise<void> {
    if (await this.leg.openVideo()) this.port = this.leg.videoPort;
  }

  /** Without a `config`, frees the ports. */
  apply(config: VideoConfig | undefined): void {
    if (this.port === 0) return;
    if (!config) {
      this.port = 0;
      void this.leg.closeVideo();
    } else if (config !== this.applied) this.leg.configureVideo(config);
    this.applied = config;
  }
}
