import { messageOf, Refusal } from '../support/errors.js';
import type { Log } from '../support/log.js';
import { Timer } from '../support/timer.js';
import { legsThatFit, openFileLimit } from './descriptors.js';
import { type LegEvents, MediaLeg } from './media-leg.js';
import { MediaRoom, type RoomEvents } from './media-room.js';
import { PortPool, type PortRange } from './port-pool.js';
import type { BackendName } from './sockets/socket.js';
import { threadForLeg, threadForRoom, unlessOverloaded } from './thread-choice.js';
import { type StartThread, ThreadHandle, type ThreadOptions } from './thread-handle.js';
import { SLOT_MS } from './thread/schedule.js';

const RESTART_RETRY_MS = 1000;

export interface EngineOptions extends Omit<ThreadOptions, 'phaseMs' | 'gauge'> {
  workers: number;
  ports: PortRange;
}

/** The media threads, and the legs and rooms on them. */
export class Engine {
  private readonly threads: ThreadHandle[] = [];
  private readonly ports: PortPool;
  private readonly restarts = new Set<Promise<void>>();
  private readonly unfilled = new Set<number>();
  private readonly retry = new Timer();
  private readonly openFiles = openFileLimit();
  private lastId = 0;
  private closed = false;

  private constructor(
    private readonly options: EngineOptions,
    private readonly startThread: StartThread,
    private readonly log: Log,
  ) {
    this.ports = new PortPool(options.ports);
  }

  static async start(options: EngineOptions, startThread: StartThread, log: Log): Promise<Engine> {
    const engine = new Engine(options, startThread, log);
    const starts = Array.from({ length: options.workers }, (_, index) => engine.fill(index));
    const failure = (await Promise.allSettled(starts)).find(({ status }) => status === 'rejected');
    if (failure?.status !== 'rejected') return engine;
    await engine.close();
    throw failure.reason;
  }

  get backend(): BackendName {
    return this.threads[0].backend;
  }

  usage(): { ports: number; legsAndRooms: number } {
    const legsAndRooms = this.threads.reduce((sum, thread) => sum + thread.residents.size, 0);
    return { ports: this.ports.taken, legsAndRooms };
  }

  /** A leg that is yet to be opened. Throws a `Refusal` (503) if no thread can take it. */
  createLeg(events: LegEvents, room?: MediaRoom): MediaLeg {
    if (this.ports.taken >= legsThatFit(this.openFiles)) {
      throw new Refusal(503, `The limit of ${this.openFiles} open files allows no more calls`);
    }
    const thread = room ? unlessOverloaded(room.thread) : threadForLeg(this.threads);
    return new MediaLeg(++this.lastId, thread, this.ports, events);
  }

  createRoom(events: RoomEvents): MediaRoom {
    return new MediaRoom(++this.lastId, threadForRoom(this.threads), {
      talkers: (legs) => events.talkers(legs),
      // The cause may be a stack trace, which is for the log and not for peers.
      lost: (cause) => {
        this.log.error({ cause }, 'A conference lost its mixer');
        events.lost('its conference lost its mixer');
      },
    });
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.restarts);
    this.retry.clear();
    await Promise.all(this.threads.map((thread) => thread.close()));
  }

  private async fill(index: number): Promise<void> {
    const phaseMs = (SLOT_MS * index) / this.options.workers;
    const options = { ...this.options, phaseMs };
    this.threads[index] = await ThreadHandle.start(this.startThread, options, (cause) => {
      this.log.error({ thread: index, cause }, 'A media thread died; its calls are being ended');
      this.replace(index);
    });
  }

  private replace(index: number): void {
    if (this.closed) return;
    const restart = this.fill(index)
      .catch((error: unknown) => {
        this.log.error({ thread: index, cause: messageOf(error) }, 'A media thread did not start');
        this.unfilled.add(index);
        this.retry.set(RESTART_RETRY_MS, () => {
          for (const each of [...this.unfilled]) if (this.unfilled.delete(each)) this.replace(each);
        });
      })
      .finally(() => this.restarts.delete(restart));
    this.restarts.add(restart);
  }
}
