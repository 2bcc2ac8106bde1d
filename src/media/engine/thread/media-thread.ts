import type {
  AddressedReport,
  AttachmentKind,
  Command,
  LegCommand,
  LegReading,
  MemberSettings,
  ReportSender,
  ThreadSettings,
} from '../messages.js';
import { addressed } from '../messages.js';
import { LoadGauge } from '../load-gauge.js';
import type { SocketBackend } from '../sockets/socket.js';
import { ThreadMeter } from '../thread-meter.js';
import type { Attachment } from './attachment.js';
import { AttachmentFactory } from './attachment-factory.js';
import { AudioChannel } from './audio-channel.js';
import { bindSockets, reportOpening } from './bind-sockets.js';
import { Leg } from './leg.js';
import { readingOf, survey } from './readings.js';
import { Room } from './room.js';
import { type Clock, Schedule } from './schedule.js';

/** How a media thread reaches the main thread. */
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
  private readonly meter: ThreadMeter;
  private readonly attachmentFactory: AttachmentFactory;
  private outbox: AddressedReport[] = [];

  constructor(
    private readonly backend: SocketBackend,
    private readonly settings: ThreadSettings,
    clock: Clock,
    private readonly controlLink: ControlLink,
  ) {
    this.meter = new ThreadMeter(settings.meter);
    this.schedule = new Schedule(backend, clock, new LoadGauge(settings.gauge), this.meter, () =>
      controlLink.deliverWaiting(),
    );
    this.attachmentFactory = new AttachmentFactory(backend, settings, this.schedule, this.roomOf);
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
      case 'join':
        return leg && this.join(leg, this.rooms.get(command.room), command.settings);
      case 'leave':
        return leg && this.leave(leg);
      case 'attach':
        return leg && void this.attach(leg, command.kind);
      case 'detach':
        return leg?.detach(command.kind);
      case 'to-attachment':
        return leg?.attachments?.get(command.kind)?.handleCommand(command.command);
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

  /** If it fails, none of the leg's ports stay bound. */
  private async openLeg(
    id: number,
    { port, host, migrated }: Extract<LegCommand, { type: 'open-leg' }>,
  ): Promise<void> {
    const { backend, settings } = this;
    const sendReport = this.reportSender(id);
    const sockets = await bindSockets(backend, host ?? settings.host, port, {
      dscp: settings.dscpAudio,
    });
    const channel = new AudioChannel(sockets, settings, this.meter, sendReport, migrated);
    const leg = new Leg(id, sendReport, channel);
    if (migrated?.dtmf) leg.restoreDtmf(migrated.dtmf);
    try {
      for (const { kind, state } of migrated?.attachments ?? []) {
        await this.attach(leg, kind).resume?.(state);
      }
    } catch (error) {
      await leg.close();
      throw error;
    }
    this.legs.set(id, leg);
    this.reschedule(leg);
  }

  private attach(leg: Leg, kind: AttachmentKind): Attachment {
    leg.detach(kind);
    const attachment = this.attachmentFactory.create(kind, leg);
    leg.attach(kind, attachment);
    return attachment;
  }

  private async removeLeg(leg: Leg, moving: boolean): Promise<void> {
    this.roomOf.get(leg)?.leave(leg);
    this.roomOf.delete(leg);
    this.legs.delete(leg.id);
    this.schedule.remove(leg);
    this.schedule.setHalfTick(leg, undefined);
    leg.stopPlayAndRecord();
    if (moving) leg.sendReport({ type: 'suspended', migrated: await leg.suspend() });
    else leg.sendReport({ type: 'closed', quality: await leg.close() });
  }

  private join(leg: Leg, room: Room | undefined, settings: MemberSettings): void {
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

  /** A leg in a room is ticked by that room, and any other by the schedule. */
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
    room.close();
    this.rooms.delete(room.id);
    this.schedule.remove(room);
  }
}
