import { Refusal } from '../../support/errors.js';
import { MAX_MESSAGE_BYTES } from '../limits.js';
import { endOfHead } from '../message/headers.js';
import {
  badLength,
  parseHead,
  toMessage,
  type MessageHead,
  type ParsedMessage,
} from '../message/parse.js';
import { malformed } from '../message/syntax.js';

export interface FramerListener {
  message(parsed: ParsedMessage): void;
  /** A double CRLF between messages (RFC 5626 section 3.5.1). */
  ping(): void;
  /** The start of the next message can't be found, so the connection must be closed. */
  broken(cause: string): void;
}

const EMPTY = Buffer.alloc(0);

/** Cuts a byte stream into messages, in time linear in its length however it is split. */
export class Framer {
  // Bytes from `start` to `end` are unread. Delivered messages refer to the earlier ones, so those
  // are never overwritten.
  private buffer: Buffer = EMPTY;
  private start = 0;
  private end = 0;
  private searchedBytes = 0;
  private head: (MessageHead & { bytes: number }) | undefined;
  private bytesToSkip = 0;
  private lineFeeds = 0;
  private broken = false;

  constructor(private readonly listener: FramerListener) {}

  get inMessage(): boolean {
    return this.end > this.start || this.bytesToSkip > 0;
  }

  push(chunk: Buffer): void {
    if (this.broken) return;
    this.append(chunk);
    while (!this.broken && this.start < this.end && this.step());
    if (this.start === this.end) [this.buffer, this.start, this.end] = [EMPTY, 0, 0];
  }

  private append(chunk: Buffer): void {
    const unread = this.end - this.start;
    if (unread === 0) return void ([this.buffer, this.start, this.end] = [chunk, 0, chunk.length]);
    if (this.end + chunk.length > this.buffer.length) {
      const larger = Buffer.allocUnsafe(2 * (unread + chunk.length));
      this.buffer.copy(larger, 0, this.start, this.end);
      [this.buffer, this.start, this.end] = [larger, 0, unread];
    }
    this.end += chunk.copy(this.buffer, this.end);
  }

  /** False when it needs more bytes. */
  private step(): boolean {
    if (this.bytesToSkip > 0) {
      const skipped = Math.min(this.bytesToSkip, this.end - this.start);
      this.bytesToSkip -= skipped;
      this.start += skipped;
      return true;
    }
    const first = this.buffer[this.start];
    if (first === 13 || first === 10) {
      this.start++;
      if (first === 10 && ++this.lineFeeds % 2 === 0) this.listener.ping();
      return true;
    }
    this.lineFeeds = 0;
    const unread = this.buffer.subarray(this.start, this.end);
    const head = (this.head ??= this.findHead(unread));
    if (!head) return false;
    const { contentBytes = 0 } = head;
    if (Number.isNaN(contentBytes)) return this.giveUp(head, unread, badLength());
    if (head.contentBytes === undefined && head.headers.first('content-type')) {
      return this.giveUp(head, unread, malformed('A body on a stream needs a Content-Length'));
    }
    if (head.bytes + contentBytes > MAX_MESSAGE_BYTES) {
      // Other calls may share the connection, so read past the body and carry on.
      this.bytesToSkip = contentBytes;
      const fault = new Refusal(513, `A message may have at most ${MAX_MESSAGE_BYTES} bytes`);
      this.deliver(head, unread.subarray(0, head.bytes), fault);
      return true;
    }
    if (unread.length < head.bytes + contentBytes) return false;
    this.deliver(head, unread.subarray(0, head.bytes + contentBytes));
    return true;
  }

  private findHead(unread: Buffer): Framer['head'] {
    const allowed = unread.subarray(0, MAX_MESSAGE_BYTES);
    const bytes = endOfHead(allowed, Math.max(0, this.searchedBytes - 2));
    this.searchedBytes = bytes < 0 ? unread.length : 0;
    if (bytes >= 0) return { ...parseHead(unread.subarray(0, bytes)), bytes };
    if (unread.length > MAX_MESSAGE_BYTES) this.fail(`headers run past ${MAX_MESSAGE_BYTES} bytes`);
    return undefined;
  }

  private deliver(head: MessageHead & { bytes: number }, bytes: Buffer, fault?: Refusal): void {
    this.head = undefined;
    this.start += bytes.length;
    const message = toMessage(head, bytes, head.bytes);
    if (message) this.listener.message({ message, fault });
    else this.fail('the data is not SIP');
  }

  private giveUp(head: MessageHead & { bytes: number }, unread: Buffer, fault: Refusal): false {
    this.deliver(head, unread.subarray(0, head.bytes), fault);
    this.fail(fault.message);
    return false;
  }

  private fail(cause: string): void {
    if (this.broken) return;
    this.broken = true;
    this.listener.broken(cause);
  }
}
