import { messageOf, systemCodeOf } from '../../../support/errors.js';
import type { LegCommand, ReportSender, ThreadSettings, VideoChannelState } from '../messages.js';
import type { SocketBackend, SocketOptions } from '../sockets/socket.js';
import type { ThreadMeter } from '../thread-meter.js';
import { Leg } from './leg.js';
import { AudioChannel } from './audio-channel.js';
import type { Sockets } from './rtp-transport.js';
import type { Schedule } from './schedule.js';
import { Pacer } from './video/pacer.js';
import { VideoChannel } from './video/video-channel.js';

export type LegPorts = Extract<LegCommand, { type: 'open-leg' }>;

/** Binds the ports of a thread's legs. When it fails, it holds none of them. */
export class Opener {
  /** Made for the thread's first video. */
  private pacer: Pacer | undefined;

  constructor(
    private readonly backend: SocketBackend,
    private readonly settings: ThreadSettings,
    private readonly meter: ThreadMeter,
    private readonly schedule: Schedule,
  ) {}

  async openLeg(
    id: number,
    sendReport: ReportSender,
    { port, host, migrated }: LegPorts,
  ): Promise<Leg> {
    const sockets = await this.bind(host, port, { dscp: this.settings.dscpAudio });
    const channel = new AudioChannel(sockets, this.settings, this.meter, sendReport, migrated);
    const leg = new Leg(id, sendReport, channel);
    if (migrated?.keys) leg.restoreDtmf(migrated.keys);
    try {
      if (migrated?.video) await this.openVideo(leg, host, migrated.video.port, migrated.video);
      return leg;
    } catch (error) {
      await channel.close();
      throw error;
    }
  }

  async openVideo(
    leg: Leg,
    host: string | undefined,
    port: number,
    migrated?: VideoChannelState,
  ): Promise<void> {
    const sockets = await this.bind(host, port, { bursty: true, dscp: this.settings.dscpVideo });
    this.schedule.spareTimeWork = this.pacer ??= new Pacer(this.backend);
    leg.channel.video = new VideoChannel(leg, sockets, this.settings.latch, this.pacer, migrated);
  }

  private async bind(
    host = this.settings.host,
    port: number,
    options: SocketOptions,
  ): Promise<Sockets> {
    const media = await this.backend.open(host, port, options);
    try {
      // Audio's RTCP is read once a second, but round trips are counted from its arrival.
      return [media, await this.backend.open(host, port + 1, { dscp: options.dscp, timed: true })];
    } catch (error) {
      await media.close();
      throw error;
    }
  }
}

export function reportOpening(opening: Promise<void>, sendReport: ReportSender): void {
  opening.then(
    () => sendReport({ type: 'opened' }),
    (error) =>
      sendReport({ type: 'open-failed', code: systemCodeOf(error), detail: messageOf(error) }),
  );
}
