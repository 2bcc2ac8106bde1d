import { parseDatagram } from '../../sip/message/parse.js';
import type { Peer, SipMessage, Trace } from '../../sip/types.js';
import { Ring } from './ring.js';

const MOST_RECORDS = 16_384;
const MOST_BYTES = 8 * 1024 * 1024;

export type Direction = Parameters<Trace>[0];

/** A SIP message or a key press. */
export type Happening = { atMs: number } & (
  { direction: Direction; message: SipMessage } | { key: string }
);

/** A call whose first INVITE is still held. */
export interface PastCall {
  invite: SipMessage;
  peer: Peer;
  startMs: number;
  /** Of the final response to that INVITE. */
  status: number | undefined;
  endMs: number | undefined;
}

// A record's kind is one of these, or else the status of our final response to an INVITE.
const OTHER = 0;
const KEY = 1;
const OPENING = 2;
const BYE = 3;
const LOWEST_STATUS = 200;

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

function kindOf(direction: Direction, message: SipMessage): number {
  if (message.kind === 'response') {
    const settles = direction === 'sent' && message.sequenceMethod === 'INVITE';
    return settles && message.status >= LOWEST_STATUS ? message.status : OTHER;
  }
  if (message.method === 'BYE') return BYE;
  return direction === 'received' && message.method === 'INVITE' && !message.toTag
    ? OPENING
    : OTHER;
}

/**
 * The latest SIP messages and keys of all calls, as raw bytes. Nothing is kept per call, and nothing
 * is parsed until someone asks, since the control thread pays for this on every message.
 */
export class History {
  private readonly ring: Ring;
  private readonly times: Float64Array;
  private readonly callHashes: Float64Array;
  private readonly kinds: Uint16Array;
  private readonly sent: Uint8Array;
  private readonly peers = new Map<number, Peer>();

  constructor(mostRecords = MOST_RECORDS, mostBytes = MOST_BYTES) {
    this.ring = new Ring(mostRecords, mostBytes);
    this.times = new Float64Array(mostRecords);
    this.callHashes = new Float64Array(mostRecords);
    this.kinds = new Uint16Array(mostRecords);
    this.sent = new Uint8Array(mostRecords);
  }

  readonly trace: Trace = (direction, message, peer) => {
    // A proxy's pings would push the calls out.
    if (message.sequenceMethod === 'OPTIONS') return;
    const kind = kindOf(direction, message);
    const slot = this.add(message.callId, kind, message.bytes);
    this.sent[slot] = Number(direction === 'sent');
    if (kind === OPENING) this.peers.set(slot, peer);
  };

  noteKey(callId: string, key: string): void {
    this.add(callId, KEY, Buffer.from(key));
  }

  /** The newest first. `search` is looked for in the INVITE's Request-URI, From, To and Call-ID. */
  calls(search: string, offset: number, limit: number): { total: number; calls: PastCall[] } {
    const { ring, kinds, times } = this;
    const found = new Map<number, { slot: number; status?: number; endMs?: number }>();
    for (let serial = ring.first; serial < ring.next; serial++) {
      const slot = ring.slotOf(serial);
      const kind = kinds[slot];
      if (kind === OTHER || kind === KEY) continue;
      const call = found.get(this.callHashes[slot]);
      if (kind === OPENING) {
        // After a challenge, the same call goes on with a new INVITE.
        const over = !call || (call.endMs !== undefined && call.status !== LOWEST_STATUS);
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
      const peer = this.peers.get(slot) as Peer;
      return { invite: this.messageAt(slot), peer, startMs: times[slot], status, endMs };
    });
    return { total: matching.length, calls };
  }

  /** The oldest first. The messages hold only until the next one is traced. */
  of(callId: string): Happening[] {
    const { ring } = this;
    const hash = hashOf(callId);
    const happenings: Happening[] = [];
    for (let serial = ring.first; serial < ring.next; serial++) {
      const slot = ring.slotOf(serial);
      if (this.callHashes[slot] !== hash) continue;
      const atMs = this.times[slot];
      if (this.kinds[slot] === KEY) {
        happenings.push({ atMs, key: ring.bytesAt(slot).toString() });
      } else {
        const direction = this.sent[slot] ? 'sent' : 'received';
        happenings.push({ atMs, direction, message: this.messageAt(slot) });
      }
    }
    return happenings;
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
    const start = this.ring.bytesAt(slot).toString('utf8', 0, 2048).toLowerCase();
    const lines = start.match(/^(?:invite |(?:from|f|to|t|call-id|i)[ \t]*:).*/gm) ?? [];
    return lines.some((line) => line.includes(search));
  }

  private messageAt(slot: number): SipMessage {
    const parsed = parseDatagram(this.ring.bytesAt(slot));
    if (!parsed) throw new Error('A traced SIP message no longer parses');
    return parsed.message;
  }
}
