import { messageOf, systemCodeOf } from '../../../support/errors.js';
import type { LegCommand, Tell, ThreadSettings, VideoLuggage } from '../messages.js';
import type { SocketBackend, SocketOptions } from '../sockets/socket.js';
import type { ThreadMeter } from '../thread-meter.js';
import { Leg } from './leg.js';
import { Line } from './line.js';
import type { Sockets } from './port-pair.js';
import type { Schedule } from './schedule.js';
import { Pacer } from './video/pacer.js';
import { VideoLine } from './video/video-line.js';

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

  async openLeg(id: number, tell: Tell, { port, host, luggage }: LegPorts): Promise<Leg> {
    const sockets = await this.bind(host, port, { dscp: this.settings.dscpAudio });
    const line = new Line(sockets, this.settings, this.meter, tell, luggage);
    const leg = new Leg(id, tell, line);
    if (luggage?.keys) leg.resumeKeys(luggage.keys);
    try {
      if (luggage?.video) await this.openVideo(leg, host, luggage.video.port, luggage.video);
      return leg;
    } catch (error) {
      await line.close();
      throw error;
    }
  }

  async openVideo(
    leg: Leg,
    host: string | undefined,
    port: number,
    luggage?: VideoLuggage,
  ): Promise<void> {
    const sockets = await this.bind(host, port, { bursty: true, dscp: this.settings.dscpVideo });
    this.schedule.spareTimeWork = this.pacer ??= new Pacer(this.backend);
    leg.line.video = new VideoLine(leg, sockets, this.settings.latch, this.pacer, luggage);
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

export function reportOpening(opening: Promise<void>, tell: Tell): void {
  opening.then(
    () => tell({ type: 'opened' }),
    (error) => tell({ type: 'open-failed', code: systemCodeOf(error), detail: messageOf(error) }),
  );
}
