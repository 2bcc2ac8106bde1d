import type { KeyEvent } from '../../../events/call-events.js';
import { parseDatagram } from '../../../sip/message/parse.js';
import type { Peer, SipMessage, SipRequest, Trace } from '../../../sip/types.js';
import { withoutCredentials } from '../credentials.js';
import { RecordRingBuffer } from './record-ring-buffer.js';

const MAX_RECORDS = 16_384;
const MAX_BYTES = 8 * 1024 * 1024;
const NO_BYTES = Buffer.alloc(0);
const SEARCHED_BYTES = 2048;
const SEARCHED_VALUES = /(?<=^invite |^(?:from|f|to|t|call-id|i) ?:).*(?=[\r\n])/gm;

export type Direction = Parameters<Trace>[0];

/** A SIP message or a DTMF digit. */
export type HistoryRecord = { serial: number; atMs: number } & (
  { direction: Direction; message: SipMessage } | { press: KeyEvent }
);

/** A call whose first INVITE is still held. */
export interface RecentCall {
  invite: SipRequest;
  peer: Peer;
  startMs: number;
  /** The status of the final response to that INVITE. */
  status: number | undefined;
  endMs: number | undefined;
}

// A record's kind is one of these, or else the status of our final response to an INVITE.
const OTHER = 0;
const KEY = 1;
const INITIAL_INVITE = 2;
const BYE = 3;
const OK = 200;

/** 52 bits, from two multiplicative hashes. */
function hashOf(text: string): number {
  let low = 0x811c9dc5;
  let high = text.length;
  for (let at = 0; at < text.length; at++) {
    low = Math.imul(low ^ text.charCodeAt(at), 0x01000193);
    high = Math.imul(high ^ low, 0x85ebca6b) ^ (high >>> 15);
  }
  return (high >>> 12) * 2 ** 32 + (low >>> 0);
}

function kindOf(direction: Direction, message: Parameters<Trace>[1]): number {
  if (message.kind === 'response') {
    const settles = direction === 'sent' && message.sequenceMethod === 'INVITE';
    return settles && message.status >= OK ? message.status : OTHER;
  }
  if (message.method === 'BYE') return BYE;
  return direction === 'received' && message.method === 'INVITE' && !message.toTag
    ? INITIAL_INVITE
    : OTHER;
}

/**
 * The latest SIP messages and DTMF digits of all calls. Messages are kept as raw bytes, with no
 * state per call, and parsed only on demand, since this runs on the main thread for every
 * message.
 */
export class SipHistory {
  private readonly ring: RecordRingBuffer;
  private readonly times: Float64Array;
  private readonly callHashes: Float64Array;
  private readonly kinds: Uint16Array;
  private readonly sent: Uint8Array;
  /** By slot: the source of an initial INVITE, or the event of a DTMF digit. */
  private readonly attached: (Peer | KeyEvent | undefined)[];

  constructor(maxRecords = MAX_RECORDS, maxBytes = MAX_BYTES) {
    this.ring = new RecordRingBuffer(maxRecords, maxBytes);
    this.times = new Float64Array(maxRecords);
    this.callHashes = new Float64Array(maxRecords);
    this.kinds = new Uint16Array(maxRecords);
    this.sent = new Uint8Array(maxRecords);
    this.attached = new Array<undefined>(maxRecords);
  }

  readonly trace: Trace = (direction, message, peer) => {
    // OPTIONS is skipped, or a proxy's pings would push the calls out of the history.
    if (message.sequenceMethod === 'OPTIONS') return;
    const kind = kindOf(direction, message);
    const slot = this.add(message.callId, kind, message.bytes);
    this.sent[slot] = Number(direction === 'sent');
    if (kind === INITIAL_INVITE) this.attached[slot] = peer;
  };

  noteKey(callId: string, press: KeyEvent): void {
    this.attached[this.add(callId, KEY, NO_BYTES)] = press;
  }

  /** Newest first. `search`, in lower case, is sought in the Request-URI, From, To and Call-ID. */
  calls(search: string, offset: number, limit: number): { total: number; calls: RecentCall[] } {
    const { ring, kinds, times } = this;
    const found = new Map<number, { slot: number; status?: number; endMs?: number }>();
    for (let serial = ring.first; serial < ring.next; serial++) {
      const slot = ring.slotOf(serial);
      const kind = kinds[slot];
      if (kind === OTHER || kind === KEY) continue;
      const call = found.get(this.callHashes[slot]);
      if (kind === INITIAL_INVITE) {
        // After a challenge, the same call goes on with a new INVITE.
        const over = !call || (call.endMs !== undefined && call.status !== OK);
        if (over) found.set(this.callHashes[slot], { slot });
      } else if (call && kind === BYE) {
        call.endMs ??= times[slot];
      } else if (call && call.status === undefined) {
        call.status = kind;
        if (kind >= 300) call.endMs = times[slot];
      }
    }
    const matching = [...found.values()].filter(({ slot }) => this.mentions(slot, search));
    const page = matching.reverse().slice(offset, offset + limit);
    const calls = page.map(({ slot, status, endMs }) => {
      const peer = this.attached[slot] as Peer;
      return {
        invite: this.messageAt(slot) as SipRequest,
        peer,
        startMs: times[slot],
        status,
        endMs,
      };
    });
    return { total: matching.length, calls };
  }

  /** The serial numbers of a call's records, the oldest first. */
  serialsOf(callId: string): number[] {
    const { ring } = this;
    const hash = hashOf(callId);
    const serials: number[] = [];
    for (let serial = ring.first; serial < ring.next; serial++) {
      if (this.callHashes[ring.slotOf(serial)] === hash) serials.push(serial);
    }
    return serials;
  }

  /** The returned message is valid only until the next one is traced. */
  at(serial: number): HistoryRecord {
    const slot = this.ring.slotOf(serial);
    const atMs = this.times[slot];
    if (this.kinds[slot] === KEY) return { serial, atMs, press: this.attached[slot] as KeyEvent };
    const direction = this.sent[slot] ? 'sent' : 'received';
    return { serial, atMs, direction, message: this.messageAt(slot) };
  }

  opensCall(serial: number): boolean {
    return this.kinds[this.ring.slotOf(serial)] === INITIAL_INVITE;
  }

  private add(callId: string, kind: number, bytes: Buffer): number {
    const slot = this.ring.add(bytes);
    this.times[slot] = Date.now();
    this.callHashes[slot] = hashOf(callId);
    this.kinds[slot] = kind;
    return slot;
  }

  private mentions(slot: number, search: string): boolean {
    if (!search) return true;
    const start = this.ring.bytesAt(slot).toString('utf8', 0, SEARCHED_BYTES).toLowerCase();
    if (!start.includes(search)) return false;
    // Matches against the redacted value, or searches could reveal a hidden password letter by
    // letter.
    return (start.match(SEARCHED_VALUES) ?? []).some(
      (value) => value.includes(search) && withoutCredentials(value).includes(search),
    );
  }

  private messageAt(slot: number): SipMessage {
    const parsed = parseDatagram(this.ring.bytesAt(slot));
    if (!parsed) throw new Error('A traced SIP message no longer parses');
    return parsed.message;
  }
}
