import type { Decoder } from '../codecs/codec.js';
import { ULAW } from '../codecs/g711.js';
import type { RtpPacket } from './packet.js';

const USUAL_PAYLOAD_BYTES = 160;
const MAX_SPARES = 1024;

/** A payload that waits to be played, and a link in a list ordered by position. */
export class Queued {
  next: Queued | undefined;
  position = 0;
  samples = 0;
  bytes = 0;
  decoder: Decoder = ULAW;
  payload = new Uint8Array(USUAL_PAYLOAD_BYTES);
}

// All legs of a thread share the spares, last in first out. A payload that is played on the tick
// that it came thus passes through memory that the leg before left in the cache.
const spares: Queued[] = [];

/** Adds a copy of the packet's payload, unless it overlaps another. Returns the list's head. */
export function enqueue(
  head: Queued | undefined,
  packet: RtpPacket,
  decoder: Decoder,
  position: number,
  samples: number,
): Queued | undefined {
  let before: Queued | undefined;
  let after = head;
  while (after && ((position - after.position) | 0) >= after.samples) {
    before = after;
    after = after.next;
  }
  if (after && ((after.position - position) | 0) < samples) return head;

  const { data, payloadAt, payloadBytes } = packet;
  const entry = spares.pop() ?? new Queued();
  if (entry.payload.length < payloadBytes) entry.payload = new Uint8Array(payloadBytes);
  const { payload } = entry;
  for (let i = 0; i < payloadBytes; i++) payload[i] = data[payloadAt + i];
  entry.bytes = payloadBytes;
  entry.position = position;
  entry.samples = samples;
  entry.decoder = decoder;
  entry.next = after;
  if (!before) return entry;
  before.next = entry;
  return head;
}

/** Gives the head of a list back to the spares, and returns the rest. */
export function dequeue(head: Queued): Queued | undefined {
  const { next } = head;
  head.next = undefined;
  if (spares.length < MAX_SPARES) spares.push(head);
  return next;
}
