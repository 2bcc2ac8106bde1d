import { waitAtMost } from '../../support/async.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { Timer } from '../../support/timer.js';
import { legsThatFit, openFileLimit } from './descriptors.js';
import { type LegEvents, MediaLeg } from './media-leg.js';
import { MediaRoom, type RoomEvents } from './media-room.js';
import type { JitterSurvey, LegReading, Query, Report } from './messages.js';
import { PortPool, type PortRange } from './port-pool.js';
import type { BackendName } from './sockets/socket.js';
import { threadForLeg, threadForRoom, unlessOverloaded } from './thread-choice.js';
import { type StartThread, ThreadHandle, type ThreadOptions } from './thread-handle.js';
import { ThreadMeter } from './thread-meter.js';
import { SLOT_MS } from './thread/schedule.js';

const RESTART_RETRY_MS = 1000;
// A stuck thread must not hold back the statistics of the others.
const QUERY_TIMEOUT_MS = 2000;

export type { LegReading };

export interface ThreadStats {
  /** The share of the last second that went on ticks, from 0 to 1. */
  load: number;
  legs: number;
}

export interface EngineOptions extends Omit<ThreadOptions, 'phaseMs' | 'gauge' | 'meter'> {
  workers: number;
  ports: PortRange;
}

/** The media threads, and the legs and rooms on them. */
export class Engine {
  /** One for each thread. `survey` brings their traffic up to date. */
  readonly meters: readonly ThreadMeter[];
  /** How many threads have died. */
  deaths = 0;
  private readonly threads: ThreadHandle[] = [];
  private readonly ports: PortPool;
  private readonly restarts = new Set<Promise<void>>();
  private readonly awaitingRestart = new Set<number>();
  private readonly retry = new Timer();
  private readonly openFiles = openFileLimit();
  private lastId = 0;
  private closed = false;

  private constructor(
    private readonly options: EngineOptions,
    private readonly startThread: StartThread,
    private readonly log: Log,
  ) {
    this.ports = new PortPool(options.ports, legsThatFit(this.openFiles));
    this.meters = Array.from({ length: options.workers }, () => new ThreadMeter());
  }

  static async start(options: EngineOptions, startThread: StartThread, log: Log): Promise<Engine> {
    const engine = new Engine(options, startThread, log);
    const starts = Array.from({ length: options.workers }, (_, index) =>
      engine.startThreadAt(index),
    );
    const failure = (await Promise.allSettled(starts)).find(({ status }) => status === 'rejected');
    if (failure?.status !== 'rejected') return engine;
    await engine.close();
    throw failure.reason;
  }

  get backend(): BackendName {
    return this.threads[0].backend;
  }

  get freePortPairs(): number {
    return this.ports.size - this.ports.taken;
  }

  get openingLegs(): number {
    return this.threads.reduce((sum, thread) => sum + thread.opening, 0);
  }

  threadStats(): ThreadStats[] {
    return this.threads.map(({ alive, load, endpoints }) => {
      if (!alive) return { load: 0, legs: 0 };
      const legs = [...endpoints.values()].filter((each) => each instanceof MediaLeg).length;
      return { load: Math.min(1, load.sustained), legs };
    });
  }

  /** By `MediaLeg.id`. A leg that has ended, or is between two threads, is left out. */
  async inspect(legIds: readonly number[]): Promise<Map<number, LegReading>> {
    const answers = await this.askThreads(({ endpoints }) => {
      const legs = legIds.filter((id) => endpoints.has(id));
      return legs.length > 0 ? { type: 'inspect', legs } : undefined;
    });
    const readings = answers.flatMap((each) => (each.type === 'inspected' ? each.readings : []));
    return new Map(readings.map((reading) => [reading.id, reading]));
  }

  /** Has the threads add the traffic of calls still up to `meters`, and report their jitter. */
  async survey(): Promise<JitterSurvey[]> {
    const answers = await this.askThreads(({ endpoints }) =>
      endpoints.size > 0 ? { type: 'survey' } : undefined,
    );
    return answers.flatMap((each) => (each.type === 'surveyed' ? each.jitter : []));
  }

  usage(): { ports: number; legsAndRooms: number } {
    const legsAndRooms = this.threads.reduce((sum, thread) => sum + thread.endpoints.size, 0);
    return { ports: this.ports.taken, legsAndRooms };
  }

  /** A leg that is yet to be opened. Throws a `Refusal` (503) if no thread can take it. */
  createLeg(events: LegEvents, room?: MediaRoom): MediaLeg {
    if (this.ports.outOfDescriptors) {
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

  private async askThreads(
    queryFor: (thread: ThreadHandle) => Query | undefined,
  ): Promise<Report[]> {
    const answers: Report[] = [];
    const asking = this.threads.map(async (thread) => {
      const query = queryFor(thread);
      const answer = query && (await thread.ask(query));
      if (answer) answers.push(answer);
    });
    await waitAtMost(
      Promise.all(asking).then(() => undefined),
      QUERY_TIMEOUT_MS,
    );
    return answers;
  }

  private async startThreadAt(index: number): Promise<void> {
    const phaseMs = (SLOT_MS * index) / this.options.workers;
    const options = { ...this.options, phaseMs, meter: this.meters[index].memory };
    this.threads[index] = await ThreadHandle.start(this.startThread, options, (cause) => {
      this.log.error({ thread: index, cause }, 'A media thread died; its calls are being ended');
      this.deaths++;
      this.replace(index);
    });
  }

  private replace(index: number): void {
    if (this.closed) return;
    const restart = this.startThreadAt(index)
      .catch((error: unknown) => {
        this.log.error({ thread: index, cause: messageOf(error) }, 'A media thread did not start');
        this.awaitingRestart.add(index);
        this.retry.set(RESTART_RETRY_MS, () => {
          for (const each of [...this.awaitingRestart])
            if (this.awaitingRestart.delete(each)) this.replace(each);
        });
      })
      .finally(() => this.restarts.delete(restart));
    this.restarts.add(restart);
  }
}
