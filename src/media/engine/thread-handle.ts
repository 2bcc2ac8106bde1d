import type { AddressedReport, Command, Question, Report, ThreadSettings } from './messages.js';
import { addressed, THREAD_ID } from './messages.js';
import { LoadGauge } from './load-gauge.js';
import type { BackendChoice } from './sockets/backends.js';
import type { BackendName } from './sockets/socket.js';
import type { MediaPriority } from './thread/priority.js';
import { Semaphore } from '../../support/semaphore.js';
import { TurnBatch } from '../../support/turn-batch.js';
import type { CodecName } from '../codecs/codec.js';

const MOST_OPEN_QUESTIONS = 64;
// Closing all the legs of a big conference in one go would make the thread's other calls stutter.
const MOST_CLOSING_LEGS = 32;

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

/** The control thread's side of a leg or a room. */
export interface Resident {
  hear(report: Report): void;
  threadDied(): void;
}

/** Batches the commands for one media thread, and hands its reports to whom they concern. */
export class ThreadHandle {
  readonly residents = new Map<number, Resident>();
  readonly load = new LoadGauge();
  readonly closing = new Semaphore(MOST_CLOSING_LEGS);
  alive = true;
  private link!: ThreadLink;
  /** Under load one turn of the event loop serves many calls, and their commands share one message. */
  private readonly outbox = new TurnBatch<Command>((commands) => {
    if (this.alive) this.link.post(commands);
  });
  private readonly askers: ((answer: Report | undefined) => void)[] = [];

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
            if (report.id === THREAD_ID) handle.askers.shift()?.(report);
            else handle.residents.get(report.id)?.hear(report);
          }
        },
        died: (cause) => {
          handle.retire();
          onDeath(cause);
          for (const resident of [...handle.residents.values()]) resident.threadDied();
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

  /** Resolves with nothing if the thread is dead, or has left too many questions unanswered. */
  ask(question: Question): Promise<Report | undefined> {
    if (!this.alive || this.askers.length >= MOST_OPEN_QUESTIONS) return Promise.resolve(undefined);
    this.send(addressed(question, THREAD_ID));
    return new Promise((resolve) => this.askers.push(resolve));
  }

  async close(): Promise<void> {
    this.retire();
    await this.link.close();
  }

  private retire(): void {
    this.alive = false;
    for (const answer of this.askers.splice(0)) answer(undefined);
  }
}
