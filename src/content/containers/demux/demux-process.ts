// Files are demuxed in a child process. mediabunny is slow to load and parses an index without
// yielding, which would stall every call. A process can also be given limits on memory and time.
import { type ChildProcess, fork } from 'node:child_process';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SerialQueue, deferred } from '../../../support/async.js';
import { messageOf } from '../../../support/errors.js';
import { packageFile } from '../../../support/package-files.js';
import { abortable } from '../../abortable.js';
import { Unplayable } from '../../unplayable.js';
import {
  type DemuxedFile,
  type DemuxCommand,
  type DemuxReply,
  MESSAGE_BYTES,
  type Track,
} from './tracks.js';

const HEAP_MIB = 256;
const LONGEST_READ_MS = 30_000;
const PROCESS_FAILED = 503;
const SMALL_FILE_BYTES = 2 * 1024 * 1024;

interface DemuxTask {
  tracks: Track[];
  resolve: (container: DemuxedFile) => void;
  reject: (error: Unplayable) => void;
}

/** One child process. It keeps the server's event loop alive only while it has a job. */
class DemuxProcess {
  hasExited = false;
  private job: DemuxTask | undefined;
  private readonly child: ChildProcess;

  constructor() {
    this.child = fork(packageFile('dist/content/containers/demux/demux-main.js'), {
      execArgv: [`--max-old-space-size=${HEAP_MIB}`, '--max-semi-space-size=2'],
      serialization: 'advanced',
      // mediabunny prints its warnings, which would break up the server's log.
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.child.on('message', (reply: DemuxReply) => this.receive(reply));
    this.child.on('error', (error) => this.end(processFailure(error.message)));
    this.child.on('exit', (code, signal) => {
      const isOutOfMemory = signal === 'SIGABRT';
      this.end(
        isOutOfMemory ? indexTooLarge(`${HEAP_MIB} MB`) : processFailure(signal ?? `code ${code}`),
      );
    });
  }

  async read(file: Buffer, request: DemuxCommand, signal?: AbortSignal): Promise<DemuxedFile> {
    const { promise, resolve, reject } = deferred<DemuxedFile>();
    this.job = { tracks: [], resolve, reject };
    this.child.ref();
    const limit = `${LONGEST_READ_MS / 1000} seconds`;
    const timer = setTimeout(() => this.end(indexTooLarge(limit)), LONGEST_READ_MS);
    // A busy child would not notice that the server has exited, so it is killed.
    const end = (): void => this.end();
    process.once('exit', end);
    void this.sendFile(file, request);
    try {
      return await abortable(promise, signal);
    } finally {
      clearTimeout(timer);
      process.off('exit', end);
      if (this.job) this.end();
      this.child.unref();
      this.child.channel?.unref();
    }
  }

  private async sendFile(file: Buffer, request: DemuxCommand): Promise<void> {
    await this.send({ type: 'start', bytes: file.length });
    for (let at = 0; at < file.length && !this.hasExited; at += MESSAGE_BYTES) {
      await this.send({ type: 'chunk', data: file.subarray(at, at + MESSAGE_BYTES) });
      await nextTurn();
    }
    await this.send(request);
  }

  /** A failure to send means that the process has gone, which its exit reports. */
  private send(command: DemuxCommand): Promise<void> {
    if (!this.child.connected) return Promise.resolve();
    return new Promise((resolve) => this.child.send(command, () => resolve()));
  }

  private receive(reply: DemuxReply): void {
    const { job } = this;
    if (!job) return reply.type === 'idle' ? this.end() : undefined;
    const track = job.tracks[job.tracks.length - 1];
    switch (reply.type) {
      case 'track':
        return void job.tracks.push({ ...reply.header, batches: [] });
      case 'packets':
        return void track.batches.push(reply.batch);
      case 'damage':
        track.damage = reply.cause;
        return;
      case 'done':
        this.job = undefined;
        return job.resolve({ format: reply.format, tracks: job.tracks });
      case 'failed':
        this.job = undefined;
        return job.reject(new Unplayable(reply.predicate, reply.code));
      case 'idle':
        // The child sent this before the job reached it, and sends it again after the job.
        return;
    }
  }

  private end(cause?: Unplayable): void {
    if (cause) this.job?.reject(cause);
    this.job = undefined;
    this.hasExited = true;
    // Without a pid it never started, and there is nothing to signal.
    if (this.child.pid !== undefined) this.child.kill('SIGKILL');
  }
}

function processFailure(cause: string): Unplayable {
  return new Unplayable(
    `wasn't read, as the process for reading it failed (${cause})`,
    PROCESS_FAILED,
  );
}

function indexTooLarge(limit: string): Unplayable {
  return new Unplayable(`has an index that takes more than ${limit} to read`, 413);
}

/**
 * One process for small files and one for large, so a short prompt never waits behind a long one.
 */
const workers: { queue: SerialQueue; process?: DemuxProcess }[] = [
  { queue: new SerialQueue() },
  { queue: new SerialQueue() },
];

/** Gives the packets of the tracks that are in one of `codecs`. Fails with `Unplayable`. */
export function demuxFile(
  file: Buffer,
  codecs: string[],
  maxSeconds: number,
  signal?: AbortSignal,
): Promise<DemuxedFile> {
  const worker = workers[file.length <= SMALL_FILE_BYTES ? 0 : 1];
  const attempt = async (): Promise<DemuxedFile> => {
    signal?.throwIfAborted();
    try {
      if (!worker.process || worker.process.hasExited) worker.process = new DemuxProcess();
    } catch (error) {
      throw processFailure(messageOf(error));
    }
    return worker.process.read(file, { type: 'read', codecs, maxSeconds }, signal);
  };
  // Ctrl-C and systemd signal the child too, while the server may still be letting calls finish. So
  // a read whose process died is tried again.
  const retryOnce = (error: unknown): Promise<DemuxedFile> => {
    if (error instanceof Unplayable && error.code === PROCESS_FAILED) return attempt();
    throw error;
  };
  const result = worker.queue.run(() => attempt().catch(retryOnce));
  return abortable(result, signal);
}
