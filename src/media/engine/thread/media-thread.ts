import type {
  AddressedReport,
  Command,
  LegReading,
  SeatSettings,
  ReportSender,
  ThreadSettings,
  VideoCommand,
} from '../messages.js';
import { addressed } from '../messages.js';
import { LoadGauge } from '../load-gauge.js';
import type { SocketBackend } from '../sockets/socket.js';
import { ThreadMeter } from '../thread-meter.js';
import type { Leg } from './leg.js';
import { type LegPorts, Opener, reportOpening } from './opener.js';
import { readingOf, survey } from './readings.js';
import { Room } from './room.js';
import { type Clock, Schedule } from './schedule.js';

/** How a media thread reaches the control thread. */
export interface ControlLink {
  post(reports: AddressedReport[]): void;
  /** Delivers the commands that came while the thread slept, without waiting for its event loop. */
  deliverWaiting(): void;
}

/** The legs and rooms of one thread, and the commands that make, change and end them. */
export class MediaThread {
  private readonly legs = new Map<number, Leg>();
  private readonly rooms = new Map<number, Room>();
  private readonly roomOf = new Map<Leg, Room>();
  private readonly schedule: Schedule;
  private readonly opener: Opener;
  private outbox: AddressedReport[] = [];

  constructor(
    backend: SocketBackend,
    private readonly settings: ThreadSettings,
    clock: Clock,
    private readonly controlLink: ControlLink,
  ) {
    const meter = new ThreadMeter(settings.meter);
    this.schedule = new Schedule(backend, clock, new LoadGauge(settings.gauge), meter, () =>
      controlLink.deliverWaiting(),
    );
    this.opener = new Opener(backend, settings, meter, this.schedule);
  }

  handleCommands(commands: Command[]): void {
    for (const command of commands) {
      try {
        this.handleCommand(command);
      } catch (error) {
        (this.legs.get(command.id) ?? this.rooms.get(command.id))?.fail(error);
      }
    }
  }

  private handleCommand(command: Command): void {
    const { id } = command;
    const leg = this.legs.get(id);
    const room = this.rooms.get(id);
    switch (command.type) {
      case 'open-leg':
        return reportOpening(this.openLeg(id, command), this.reportSender(id));
      case 'stream':
        leg?.configure(command.stream, this.schedule.nowMs);
        return leg && this.reschedule(leg);
      case 'watch-signals':
        return leg?.watchSignals(command.region);
      case 'fax':
        return leg?.channel.setFax(command.on);
      case 'fax-send':
        return leg?.channel.sendFax(command.signal);
      case 'join':
        return leg && this.join(leg, this.rooms.get(command.room), command.settings);
      case 'leave':
        return leg && this.leave(leg);
      case 'open-video':
      case 'video':
      case 'refresh-video':
      case 'close-video':
        return leg && this.obeyVideo(leg, command);
      case 'suspend':
      case 'close-leg':
        return leg && void this.removeLeg(leg, command.type === 'suspend');
      case 'open-room':
        return this.openRoom(id);
      case 'watch-talkers':
        return room?.watchTalkers(command.on);
      case 'close-room':
        return room && this.closeRoom(room);
      case 'inspect':
        return this.reportSender(id)({ type: 'inspected', readings: this.inspect(command.legs) });
      case 'survey':
        return this.reportSender(id)({ type: 'surveyed', jitter: survey(this.legs.values()) });
      default:
        return (leg ?? room)?.handleCommand(command);
    }
  }

  private inspect(ids: number[]): LegReading[] {
    const legs = ids.flatMap((id) => this.legs.get(id) ?? []);
    return legs.map((leg) => readingOf(leg, this.roomOf.get(leg)));
  }

  private reportSender(id: number): ReportSender {
    return (report) => {
      if (this.outbox.push(addressed(report, id)) > 1) return;
      queueMicrotask(() => {
        const reports = this.outbox;
        this.outbox = [];
        this.controlLink.post(reports);
      });
    };
  }

  private obeyVideo(leg: Leg, command: VideoCommand): void {
    const { video, rtp } = leg.channel;
    switch (command.type) {
      case 'open-video': {
        const opening = this.opener
          .openVideo(leg, command.host, command.port)
          .then(() => this.noteVideo(leg));
        return reportOpening(opening, this.reportSender(leg.id));
      }
      case 'video':
        return rtp && video?.configure(command.config, rtp.cname, this.schedule.nowMs);
      case 'refresh-video':
        return video?.refreshWanted();
      case 'close-video':
        void leg.channel
          .closeVideo()
          .then(() => this.reportSender(leg.id)({ type: 'video-closed' }));
        return this.noteVideo(leg);
    }
  }

  private async openLeg(id: number, ports: LegPorts): Promise<void> {
    const leg = await this.opener.openLeg(id, this.reportSender(id), ports);
    this.legs.set(id, leg);
    this.reschedule(leg);
  }

  private noteVideo(leg: Leg): void {
    const room = this.roomOf.get(leg);
    const member = room?.memberFor(leg);
    if (member) room?.noteVideo(member, leg.channel.video);
  }

  private async removeLeg(leg: Leg, moving: boolean): Promise<void> {
    const sendReport = this.reportSender(leg.id);
    this.roomOf.get(leg)?.leave(leg);
    this.roomOf.delete(leg);
    this.legs.delete(leg.id);
    this.schedule.remove(leg);
    this.schedule.setHalfTick(leg, undefined);
    leg.stopPlayAndRecord();
    const keys = moving ? leg.saveDtmf() : undefined;
    if (moving)
      sendReport({ type: 'suspended', migrated: { ...(await leg.channel.pack()), keys } });
    else sendReport({ type: 'closed', quality: await leg.channel.close() });
  }

  private join(leg: Leg, room: Room | undefined, settings: SeatSettings): void {
    if (!room) return;
    if (this.roomOf.get(leg) !== room) this.roomOf.get(leg)?.leave(leg);
    this.roomOf.set(leg, room);
    room.join(leg, settings);
    this.reschedule(leg);
  }

  private leave(leg: Leg): void {
    this.roomOf.get(leg)?.leave(leg);
    this.roomOf.delete(leg);
    this.reschedule(leg);
  }

  /** Has a leg ticked by its room, or else by the schedule. */
  private reschedule(leg: Leg): void {
    const room = this.roomOf.get(leg);
    if (room || leg.failed) this.schedule.remove(leg);
    else this.schedule.add(leg);
    this.schedule.setHalfTick(leg, leg.channel.rtp?.needsHalfTick ? (room ?? leg) : undefined);
  }

  private openRoom(id: number): void {
    const room = new Room(id, this.reportSender(id), this.settings.mixedTalkers);
    this.rooms.set(id, room);
    this.schedule.add(room);
  }

  private closeRoom(room: Room): void {
    for (const leg of room.legs()) this.leave(leg);
    room.stopPlayAndRecord();
    this.rooms.delete(room.id);
    this.schedule.remove(room);
  }
}
