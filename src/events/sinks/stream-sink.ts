import type { IncomingMessage, ServerResponse } from 'node:http';
import { Timer } from '../../support/timer.js';
import { ReplayBuffer } from './replay-buffer.js';

const MAX_READERS = 32;
const BATCH_DELAY_MS = 50;
const CHUNK_CHARACTERS = 64 * 1024;
// Proxies close a connection that stays silent.
const HEARTBEAT_MS = 15_000;
// Events are kept for this long after the last reader has left, in case it comes back.
const LINGER_MS = 5 * 60_000;

interface Reader {
  response: ServerResponse;
  /** The number of the first event that it has not been sent. */
  next: number;
}

/**
 * Server-Sent Events. A reader holds only a position in the shared buffer, so a slow one costs no
 * memory.
 */
export class StreamSink {
  /** Events that left the buffer before some reader got them. */
  dropped = 0;
  private countedUpTo = 0;
  private readonly buffer = new ReplayBuffer();
  private readonly readers = new Set<Reader>();
  private readonly batchTimer = new Timer();
  private readonly heartbeat = new Timer();
  private readonly lingerTimer = new Timer();
  private closed = false;

  constructor(private readonly runId: string) {}

  /** While it is false, call `skip` in place of `add`. */
  get wanted(): boolean {
    return this.readers.size > 0 || this.lingerTimer.running;
  }

  add(event: string): void {
    this.buffer.add(event);
    if (!this.batchTimer.running) this.batchTimer.set(BATCH_DELAY_MS, () => this.feedAll());
  }

  skip(): void {
    this.buffer.skip();
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    if (this.closed || this.readers.size >= MAX_READERS) {
      const cause = this.closed ? 'The server is stopping' : `${MAX_READERS} are reading already`;
      return void response.writeHead(503, { 'content-type': 'text/plain' }).end(`${cause}\n`);
    }
    response.writeHead(200, {
      'content-type': 'text/event-stream',
      'cache-control': 'no-store',
      'x-accel-buffering': 'no',
    });
    if (request.method === 'HEAD') return void response.end();
    const { next, gap } = this.resume(String(request.headers['last-event-id'] ?? ''));
    const notice = gap ? `event: gap\ndata: ${JSON.stringify(gap)}\n` : '';
    // Sends an ID at once, so that a reader that is cut off before any event can still resume.
    response.write(`retry: 1000\nid: ${this.runId}:${next - 1}\n${notice}\n`);
    const reader = { response, next };
    this.readers.add(reader);
    response.on('drain', () => this.feed(reader));
    response.on('close', () => this.remove(reader));
    if (!this.heartbeat.running) this.scheduleHeartbeat();
    this.feed(reader);
  }

  close(): void {
    this.closed = true;
    this.feedAll();
    for (const { response } of this.readers) response.end();
    this.readers.clear();
    for (const timer of [this.batchTimer, this.heartbeat, this.lingerTimer]) timer.clear();
  }

  private resume(lastId: string): { next: number; gap?: { cause: string; missed?: number } } {
    const { first, next } = this.buffer;
    if (lastId === '') return { next };
    const [, runId, number] = /^(\w+):(\d{1,15})$/.exec(lastId) ?? [];
    const wanted = Number(number) + 1;
    if (runId !== this.runId || wanted > next) return { next: first, gap: { cause: 'restart' } };
    if (wanted >= first) return { next: wanted };
    this.countMissedFrom(wanted);
    return { next: first, gap: { cause: 'overrun', missed: first - wanted } };
  }

  private countMissedFrom(wanted: number): void {
    this.dropped += this.buffer.first - Math.max(wanted, this.countedUpTo);
    this.countedUpTo = this.buffer.first;
  }

  private feedAll(): void {
    for (const reader of this.readers) this.feed(reader);
  }

  private feed(reader: Reader): void {
    const { response } = reader;
    const { buffer } = this;
    if (!this.readers.has(reader)) return;
    if (reader.next < buffer.first) {
      this.countMissedFrom(reader.next);
      this.remove(reader);
      return void response.destroy();
    }
    while (reader.next < buffer.next && !response.writableNeedDrain) {
      let chunk = '';
      for (; reader.next < buffer.next && chunk.length < CHUNK_CHARACTERS; reader.next++) {
        chunk += `id: ${this.runId}:${reader.next}\ndata: ${buffer.at(reader.next)}\n\n`;
      }
      response.write(chunk);
    }
  }

  private remove(reader: Reader): void {
    if (!this.readers.delete(reader) || this.readers.size > 0) return;
    this.heartbeat.clear();
    this.lingerTimer.set(LINGER_MS, () => undefined);
  }

  private scheduleHeartbeat(): void {
    this.heartbeat.set(HEARTBEAT_MS, () => {
      for (const { response } of this.readers) {
        if (!response.writableNeedDrain) response.write(':\n\n');
      }
      this.scheduleHeartbeat();
    });
  }
}
