import type { SignalType, ToneRegion } from '../dsp/tones/tone-detector.js';
import type { MediaQuality } from '../rtp/rtp-session.js';
import type { StreamConfig } from '../rtp/stream-config.js';
import { type Deferred, deferred, SerialQueue } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import type { KeyListener } from '../../support/keys.js';
import { bindPair } from './bind-pair.js';
import { EndpointHandle } from './endpoint-handle.js';
import type { MediaRoom } from './media-room.js';
import type {
  AttachmentCommands,
  AttachmentKind,
  AttachmentReport,
  LegCommand,
  Report,
  MemberSettings,
} from './messages.js';
import type { PortPool } from './port-pool.js';
import type { ThreadHandle } from './thread-handle.js';

export interface LegEvents extends KeyListener {
  signal(type: SignalType): void;
  mediaTimeout(): void;
  lost(cause: string): void;
}

/** The main thread's side of an `Attachment`: an optional feature of a leg. */
export interface AttachmentHandle {
  handleReport?(report: AttachmentReport): void;
  /** The leg's thread has started its audio: after the first SDP answer, and after each move. */
  streamStarted?(): void;
  /** The leg has ended and its sockets are closed, so ports can go back to the pool. */
  releasePorts?(): void;
}

/** The main thread's handle on one caller's media. */
export class MediaLeg extends EndpointHandle {
  /** The RTP port, or 0 while it has none. */
  port = 0;
  /** Whether a media timeout is passed on, as a sign that the peer has gone. */
  expectsMedia = true;
  /** The local address that its ports are bound to, if not the engine's. */
  host: string | undefined;
  /** Absent until an offer has its answer. */
  stream: StreamConfig | undefined;
  /** Absent until the first `attach`. */
  attachments: Map<AttachmentKind, AttachmentHandle> | undefined;
  /** Opening, moving and closing ports each wait for the thread's reply, and must not overlap. */
  readonly changes = new SerialQueue();
  private region: ToneRegion | undefined;
  private reply: Deferred<Report | undefined> | undefined;

  constructor(
    id: number,
    thread: ThreadHandle,
    readonly ports: PortPool,
    private readonly events: LegEvents,
  ) {
    super(id, thread, (cause) => events.lost(cause));
  }

  get isOpen(): boolean {
    return !this.gone && this.port !== 0;
  }

  /** Binds a pair of ports, or rejects with 503. `host` is one local address of a wildcard listener. */
  open(host?: string): Promise<void> {
    this.host = host;
    return this.changes.run(async () => {
      const { thread } = this;
      thread.opening++;
      const bound = await bindPair(this.ports, (port) =>
        this.ask({ type: 'open-leg', port, host }),
      ).finally(() => thread.opening--);
      if (bound instanceof Refusal) throw bound;
      this.port = bound;
    });
  }

  configure(stream: StreamConfig): void {
    const isFirst = !this.stream;
    this.stream = stream;
    if (isFirst) this.startStream(stream);
    else this.send({ type: 'stream', stream });
  }

  watchSignals(region: ToneRegion | undefined): void {
    this.region = region;
    this.send({ type: 'watch-signals', region });
  }

  /** Has the thread make an attachment of this kind, in place of any that the leg has. */
  attach(kind: AttachmentKind, handle: AttachmentHandle): void {
    (this.attachments ??= new Map()).set(kind, handle);
    this.send({ type: 'attach', kind });
  }

  detach(kind: AttachmentKind): void {
    this.attachments?.delete(kind);
    this.send({ type: 'detach', kind });
  }

  /** The thread drops the command if the leg has no such attachment. */
  sendToAttachment<K extends AttachmentKind>(kind: K, command: AttachmentCommands[K]): void {
    this.send({ type: 'to-attachment', kind, command });
  }

  /** For a command that opens or closes ports, and so gets a reply. Call it within `changes`. */
  askAttachment<K extends AttachmentKind>(
    kind: K,
    command: AttachmentCommands[K],
  ): Promise<Report | undefined> {
    return this.ask({ type: 'to-attachment', kind, command });
  }

  /** Moves to the room's thread, if it isn't there, keeping its ports and its RTP state. */
  moveToThreadOf(room: MediaRoom): Promise<void> {
    return this.changes.run(async () => {
      if (this.gone || this.thread === room.thread) return;
      const suspended = await this.ask({ type: 'suspend' });
      if (suspended?.type !== 'suspended') return;
      this.thread.endpoints.delete(this.id);
      this.thread = room.thread;
      this.thread.endpoints.set(this.id, this);
      const report = await this.ask({
        type: 'open-leg',
        port: this.port,
        host: this.host,
        migrated: suspended.migrated,
      });
      if (report?.type !== 'opened') {
        this.releasePorts();
        return this.fail('its RTP port could not be moved to another thread');
      }
      if (this.stream) this.startStream(this.stream);
      if (this.region) this.watchSignals(this.region);
    });
  }

  /** Joins a room, or changes its settings there. The leg must already be on the room's thread. */
  join(room: MediaRoom, settings: MemberSettings): void {
    this.send({ type: 'join', room: room.id, settings });
  }

  leave(): void {
    this.send({ type: 'leave' });
  }

  close(): Promise<MediaQuality | undefined> {
    return this.changes.run(async () => {
      const ask = (): Promise<Report | undefined> => this.ask({ type: 'close-leg' });
      const report = this.port === 0 ? undefined : await this.thread.closing.run(ask);
      this.thread.endpoints.delete(this.id);
      this.releasePorts();
      this.abortPlayAndRecord();
      return report?.type === 'closed' ? report.quality : undefined;
    });
  }

  override handleReport(report: Report): void {
    switch (report.type) {
      case 'opened':
      case 'open-failed':
      case 'ports-closed':
      case 'suspended':
      case 'closed':
        return this.reply?.resolve(report);
      case 'key-down':
        return this.events.keyDown(report.key);
      case 'key-up':
        return this.events.keyUp(report.key, report.durationMs);
      case 'signal':
        return this.events.signal(report.signal);
      case 'from-attachment':
        return this.attachments?.get(report.kind)?.handleReport?.(report.report);
      case 'media-timeout':
        return this.expectsMedia ? this.events.mediaTimeout() : undefined;
      default:
        return super.handleReport(report);
    }
  }

  override threadDied(): void {
    this.reply?.resolve(undefined);
    super.threadDied();
  }

  /** Resolves with the thread's reply, or with nothing if the thread is dead. */
  private async ask(command: LegCommand): Promise<Report | undefined> {
    if (!this.thread.alive) return undefined;
    this.reply = deferred();
    this.send(command);
    return this.reply.promise;
  }

  private startStream(stream: StreamConfig): void {
    this.send({ type: 'stream', stream });
    this.attachments?.forEach((handle) => handle.streamStarted?.());
  }

  private releasePorts(): void {
    if (this.port !== 0) this.ports.give(this.port);
    this.port = 0;
    this.attachments?.forEach((handle) => handle.releasePorts?.());
  }
}
