import type { SignalType, ToneRegion } from '../dsp/tones/tone-watcher.js';
import type { MediaQuality } from '../rtp/rtp-session.js';
import type { StreamConfig } from '../rtp/stream-config.js';
import type { VideoConfig } from '../rtp/video/video-config.js';
import { type Deferred, deferred, SerialQueue } from '../../support/async.js';
import { Refusal } from '../../support/errors.js';
import type { KeyListener } from '../../support/keys.js';
import { bindPair } from './bind-pair.js';
import { EndpointHandle } from './endpoint.js';
import type { MediaRoom } from './media-room.js';
import type { FaxSignal, LegCommand, Report, SeatSettings } from './messages.js';
import type { PortPool } from './port-pool.js';
import { hasRoomForVideo } from './thread-choice.js';
import type { ThreadHandle } from './thread-handle.js';

export interface LegEvents extends KeyListener {
  signal(type: SignalType): void;
  mediaTimeout(): void;
  lost(cause: string): void;
}

/** The control thread's handle on one caller's media. */
export class MediaLeg extends EndpointHandle {
  /** The RTP port, or 0 while it has none. */
  port = 0;
  /** Likewise, for video. */
  videoPort = 0;
  video: VideoConfig | undefined;
  /** Whether the peer's silence means that it has gone. */
  expectsMedia = true;
  private host: string | undefined;
  /** Absent until an offer has its answer. */
  stream: StreamConfig | undefined;
  /** Video takes its RTCP name from the audio, so a thread can't start it first. */
  private videoAwaitsAudio = false;
  private region: ToneRegion | undefined;
  private onFaxSignal: ((signal: FaxSignal) => void) | undefined;
  private answer: Deferred<Report | undefined> | undefined;
  /** Opening, moving and closing each wait for the thread, and must not overlap. */
  private readonly changes = new SerialQueue();

  constructor(
    id: number,
    thread: ThreadHandle,
    private readonly ports: PortPool,
    private readonly events: LegEvents,
  ) {
    super(id, thread, (cause) => events.lost(cause));
  }

  /** Binds a pair of ports, or rejects with 503. `host` is one local address of a wildcard listener. */
  open(host?: string): Promise<void> {
    this.host = host;
    return this.changes.run(async () => {
      const bound = await bindPair(this.ports, (port) =>
        this.ask({ type: 'open-leg', port, host }),
      );
      if (bound instanceof Refusal) throw bound;
      this.port = bound;
    });
  }

  /** Binds a second pair, unless it has one. False if none can be had, or its thread is too busy. */
  openVideo(): Promise<boolean> {
    return this.changes.run(async () => {
      if (this.gone || this.port === 0) return false;
      if (this.videoPort !== 0) return true;
      if (this.ports.outOfDescriptors || !hasRoomForVideo(this.thread)) return false;
      const bound = await bindPair(this.ports, (port) =>
        this.ask({ type: 'open-video', port, host: this.host }),
      );
      if (typeof bound === 'number') this.videoPort = bound;
      return this.videoPort !== 0;
    });
  }

  configureVideo(config: VideoConfig): void {
    this.video = config;
    this.videoAwaitsAudio = !this.stream;
    this.send({ type: 'video', config });
  }

  /** The peer has asked for a refresh frame by other means than RTCP. */
  refreshVideo(): void {
    this.send({ type: 'refresh-video' });
  }

  closeVideo(): Promise<void> {
    this.video = undefined;
    return this.changes.run(async () => {
      if (this.videoPort === 0) return;
      await this.ask({ type: 'close-video' });
      this.ports.give(this.videoPort);
      this.videoPort = 0;
    });
  }

  configure(stream: StreamConfig): void {
    this.stream = stream;
    this.send({ type: 'stream', stream });
    if (this.videoAwaitsAudio && this.video) this.configureVideo(this.video);
  }

  watchSignals(region: ToneRegion | undefined): void {
    this.region = region;
    this.send({ type: 'watch-signals', region });
  }

  /** Until `stopFax`, all that the leg receives goes to `onSignal`, once a tick. */
  startFax(onSignal: (signal: FaxSignal) => void): void {
    this.onFaxSignal = onSignal;
    this.send({ type: 'fax', on: true });
  }

  sendFax(signal: FaxSignal): void {
    this.send({ type: 'fax-send', signal });
  }

  stopFax(): void {
    this.onFaxSignal = undefined;
    this.send({ type: 'fax', on: false });
  }

  /** Goes to the room's thread, if it isn't there, on the same port and the same timeline. */
  approach(room: MediaRoom): Promise<void> {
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
      if (this.stream) this.configure(this.stream);
      if (this.video) this.configureVideo(this.video);
      if (this.region) this.watchSignals(this.region);
    });
  }

  /** Joins a room that it has approached, or changes how it sits there. */
  seat(room: MediaRoom, settings: SeatSettings): void {
    this.send({ type: 'join', room: room.id, settings });
  }

  unseat(): void {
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
      case 'video-closed':
      case 'suspended':
      case 'closed':
        return this.answer?.resolve(report);
      case 'key-down':
        return this.events.keyDown(report.key);
      case 'key-up':
        return this.events.keyUp(report.key, report.durationMs);
      case 'signal':
        return this.events.signal(report.signal);
      case 'fax-heard':
        return this.onFaxSignal?.(report.signal);
      case 'media-timeout':
        return this.expectsMedia ? this.events.mediaTimeout() : undefined;
      default:
        return super.handleReport(report);
    }
  }

  override threadDied(): void {
    this.answer?.resolve(undefined);
    super.threadDied();
  }

  /** Resolves with the thread's answer, or with nothing if the thread is dead. */
  private async ask(command: LegCommand): Promise<Report | undefined> {
    if (!this.thread.alive) return undefined;
    this.answer = deferred();
    this.send(command);
    return this.answer.promise;
  }

  private releasePorts(): void {
    if (this.port !== 0) this.ports.give(this.port);
    if (this.videoPort !== 0) this.ports.give(this.videoPort);
    this.port = this.videoPort = 0;
  }
}
