import type { MediaQuality } from '../../../rtp/rtp-session.js';
import type {
  ThreadSettings,
  VideoChannelState,
  VideoCommand,
  VideoMigrationState,
} from '../../messages.js';
import type { SocketBackend } from '../../sockets/socket.js';
import type { Attachment } from '../attachment.js';
import { bindSockets, reportOpening } from '../bind-sockets.js';
import type { Leg } from '../leg.js';
import type { Schedule } from '../schedule.js';
import type { Pacer } from './pacer.js';
import { VideoChannel } from './video-channel.js';

/** What video adds to the `Tickable.weight` of a leg. */
export const VIDEO_WEIGHT = 3;

/** What all the video of one thread shares. */
export interface VideoContext {
  readonly backend: SocketBackend;
  readonly settings: ThreadSettings;
  readonly schedule: Schedule;
  readonly pacer: Pacer;
}

export function videoChannelOf(leg: Leg): VideoChannel | undefined {
  return (leg.attachments?.get('video') as VideoAttachment | undefined)?.channel;
}

/** A leg's video. Once attached it stays, while re-INVITEs open and close its channel. */
export class VideoAttachment implements Attachment {
  channel: VideoChannel | undefined = undefined;
  private host: string | undefined = undefined;
  /** Of the last channel that was closed, for the call's final statistics. */
  private lastQuality: MediaQuality['video'] = undefined;

  constructor(
    private readonly leg: Leg,
    private readonly context: VideoContext,
    private readonly onChannelChanged: () => void,
  ) {}

  get weight(): number {
    return this.channel ? VIDEO_WEIGHT : 0;
  }

  get lastHeardMs(): number | undefined {
    return this.channel?.session?.lastHeardMs;
  }

  handleCommand(command: VideoCommand): void {
    const { leg, channel } = this;
    switch (command.type) {
      case 'open':
        return reportOpening(this.open(command.host, command.port), leg.sendReport);
      case 'configure': {
        const { rtp } = leg.channel;
        return rtp && channel?.configure(command.config, rtp.cname, this.context.schedule.nowMs);
      }
      case 'send-keyframe':
        return channel?.keyframeRequested();
      case 'close':
        void this.close().then(() => leg.sendReport({ type: 'ports-closed' }));
        return this.onChannelChanged();
    }
  }

  tick(nowMs: number): void {
    this.channel?.tick(nowMs);
  }

  countTraffic(): void {
    this.channel?.countTraffic();
  }

  addQuality(quality: MediaQuality): void {
    const video = this.channel?.session?.quality() ?? this.lastQuality;
    if (video) quality.video = video;
  }

  async suspend(): Promise<VideoMigrationState> {
    const { host, lastQuality } = this;
    return { host, lastQuality, channel: await this.channel?.suspend() };
  }

  async resume({ host, lastQuality, channel }: VideoMigrationState): Promise<void> {
    this.lastQuality = lastQuality;
    if (channel) await this.open(host, channel.port, channel);
  }

  async close(): Promise<void> {
    const { channel } = this;
    this.channel = undefined;
    await channel?.close((quality) => (this.lastQuality = quality));
  }

  private async open(
    host: string | undefined,
    port: number,
    migrated?: VideoChannelState,
  ): Promise<void> {
    const { backend, settings, pacer } = this.context;
    const options = { bursty: true, dscp: settings.dscpVideo };
    const sockets = await bindSockets(backend, host ?? settings.host, port, options);
    this.host = host;
    this.channel = new VideoChannel(this.leg, sockets, settings.latch, pacer, migrated);
    this.onChannelChanged();
  }
}
