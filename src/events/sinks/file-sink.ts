import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { SerialQueue } from '../../support/async.js';
import { messageOf, SetupError, systemCodeOf } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { Sink } from './sink.js';

const BATCH_BYTES = 256 * 1024;
const PIPE_RETRY_MS = 50;
const NEWLINE = 0x0a;
// Non-blocking, so that an unread pipe can't tie up a thread of the libuv pool, which prompts also
// use.
const FLAGS = constants.O_RDWR | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;
// Not world-readable, since events hold callers' names and digits.
const MODE = 0o640;

interface OpenFile {
  handle: FileHandle;
  /** Its last line was cut short, by a crash or a full disk. */
  endsMidLine: boolean;
}

async function openFile(path: string): Promise<OpenFile> {
  const handle = await open(path, FLAGS, MODE);
  try {
    const stats = await handle.stat();
    if (!stats.isFile() || stats.size === 0) return { handle, endsMidLine: false };
    const { buffer } = await handle.read(Buffer.alloc(1), 0, 1, stats.size - 1);
    return { handle, endsMidLine: buffer[0] !== NEWLINE };
  } catch (error) {
    await handle.close();
    throw error;
  }
}

/** Appends events to a JSON Lines file. */
export class FileSink extends Sink {
  /** Serialises writes and reopening, so that a batch is never split across two files. */
  private readonly fileTasks = new SerialQueue();

  private constructor(
    private readonly path: string,
    private file: OpenFile,
    log: Log,
  ) {
    super(BATCH_BYTES, log);
  }

  static async open(path: string, log: Log): Promise<FileSink> {
    const file = await openFile(path).catch((error: unknown) => {
      throw new SetupError(`The event file ${path} can't be opened: ${messageOf(error)}`);
    });
    return new FileSink(path, file, log);
  }

  /** For rotation. If the path can't be opened, the old file stays in use. */
  reopen(): Promise<void> {
    return this.fileTasks.run(async () => {
      if (this.abandoned) return;
      try {
        const { handle } = this.file;
        this.file = await openFile(this.path);
        await handle.close();
        this.log.info({}, 'Reopened the event file');
      } catch (error) {
        this.log.error({ cause: messageOf(error) }, 'Could not reopen the event file');
      }
    });
  }

  protected deliver(batch: string[]): Promise<{ lost: number; cause: string } | undefined> {
    return this.fileTasks.run(async () => {
      const { file } = this;
      const bytes = Buffer.from(`${file.endsMidLine ? '\n' : ''}${batch.join('\n')}\n`);
      let written = 0;
      try {
        while (written < bytes.length && !this.abandoned) {
          written += await this.writeSome(bytes.subarray(written));
          if (written > 0) file.endsMidLine = bytes[written - 1] !== NEWLINE;
        }
        return undefined;
      } catch (error) {
        // An event that lacks only its newline isn't lost: the next batch writes the newline.
        const rest = bytes.toString('latin1', written).split('\n');
        return { lost: rest.filter(Boolean).length, cause: messageOf(error) };
      }
    });
  }

  /** Doesn't wait for a disk that has stopped answering. */
  protected async release(): Promise<void> {
    const stuck = this.fileTasks.length > 0;
    const closed = this.fileTasks.run(() => this.file.handle.close()).catch(() => undefined);
    if (!stuck) await closed;
  }

  private async writeSome(bytes: Buffer): Promise<number> {
    try {
      return (await this.file.handle.write(bytes)).bytesWritten;
    } catch (error) {
      if (systemCodeOf(error) !== 'EAGAIN') throw error;
      await this.pause(PIPE_RETRY_MS);
      return 0;
    }
  }
}
