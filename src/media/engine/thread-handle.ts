import type { AddressedReport, Command, Query, Report, ThreadSettings } from './messages.js';
import { addressed, THREAD_ID } from './messages.js';
import { LoadGauge } from './load-gauge.js';
import type { BackendChoice } from './sockets/backends.js';
import type { BackendName } from './sockets/socket.js';
import type { MediaPriority } from './thread/priority.js';
import { Semaphore } from '../../support/semaphore.js';
import { TurnBatch } from '../../support/turn-batch.js';
import type { CodecName } from '../codecs/codec.js';

const MAX_PENDING_QUERIES = 64;
// Closing all the legs of a big conference in one go would make the thread's other calls stutter.
const MAX_CLOSING_LEGS = 32;

export interface ThreadOptions extends ThreadSettings {
  rtpIo: BackendChoice;
  mediaPriority: MediaPriority;
  codecs: CodecName[];
  phaseMs: number;
}

export interface ThreadEvents {
  reports(reports: AddressedReport[]): void;
  /** The thread has ended without being asked to, and its ports are free again. */
  died(cause: string): void;
}

export interface ThreadLink {
  readonly backend: BackendName;
  post(commands: Command[]): void;
  close(): Promise<void>;
}

/** Starts a media thread: a worker, or a stand-in on virtual time. */
export type StartThread = (options: ThreadOptions, events: ThreadEvents) => Promise<ThreadLink>;

/** The main thread's side of a leg or a room. */
export interface ReportHandler {
  handleReport(report: Report): void;
  threadDied(): void;
}

/** Batches the commands for one media thread, and routes its reports to their legs and rooms. */
export class ThreadHandle {
  readonly endpoints = new Map<number, ReportHandler>();
  readonly load = new LoadGauge();
  readonly closing = new Semaphore(MAX_CLOSING_LEGS);
  /** How many new legs wait for it to bind their ports. */
  opening = 0;
  /** How many of `endpoints` are open rooms. */
  rooms = 0;
  alive = true;
  private link!: ThreadLink;
  /** Under load one turn of the event loop serves many calls, and their commands share one message. */
  private readonly outbox = new TurnBatch<Command>((commands) => {
    if (this.alive) this.link.post(commands);
  });
  private readonly pendingQueries: ((answer: Report | undefined) => void)[] = [];

  static async start(
    startThread: StartThread,
    options: Omit<ThreadOptions, 'gauge'>,
    onDeath: (cause: string) => void,
  ): Promise<ThreadHandle> {
    const handle = new ThreadHandle();
    handle.link = await startThread(
      { ...options, gauge: handle.load.memory },
      {
        reports: (reports) => {
          for (const report of reports) {
            if (report.id === THREAD_ID) handle.pendingQueries.shift()?.(report);
            else handle.endpoints.get(report.id)?.handleReport(report);
          }
        },
        died: (cause) => {
          handle.markDead();
          onDeath(cause);
          for (const endpoint of [...handle.endpoints.values()]) endpoint.threadDied();
        },
      },
    );
    return handle;
  }

  get backend(): BackendName {
    return this.link.backend;
  }

  send(command: Command): void {
    if (this.alive) this.outbox.add(command);
  }

  /** Resolves with nothing if the thread is dead, or has too many queries pending. */
  ask(query: Query): Promise<Report | undefined> {
    if (!this.alive || this.pendingQueries.length >= MAX_PENDING_QUERIES)
      return Promise.resolve(undefined);
    this.send(addressed(query, THREAD_ID));
    return new Promise((resolve) => this.pendingQueries.push(resolve));
  }

  async close(): Promise<void> {
    this.markDead();
    await this.link.close();
  }

  private markDead(): void {
    this.alive = false;
    for (const answer of this.pendingQueries.splice(0)) answer(undefined);
  }
}
