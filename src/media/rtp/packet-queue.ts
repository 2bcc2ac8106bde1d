import type { Decoder } from '../codecs/codec.js';
import { ULAW } from '../codecs/g711.js';
import type { RtpPacket } from './packet.js';

const USUAL_PAYLOAD_BYTES = 160;
const MAX_FREE_PACKETS = 1024;

/** A payload that waits to be played, and a link in a list ordered by position. */
export class QueuedPacket {
  next: QueuedPacket | undefined;
  position = 0;
  samples = 0;
  bytes = 0;
  decoder: Decoder = ULAW;
  payload = new Uint8Array(USUAL_PAYLOAD_BYTES);
}

// A free list that all legs of a thread share. It is last in, first out, so a payload that is
// played on the tick that it arrived reuses memory that is still in the CPU cache.
const freeList: QueuedPacket[] = [];

/** Adds a copy of the packet's payload, unless it overlaps another. Returns the list's head. */
export function enqueue(
  head: QueuedPacket | undefined,
  packet: RtpPacket,
  decoder: Decoder,
  position: number,
  samples: number,
): QueuedPacket | undefined {
  let before: QueuedPacket | undefined;
  let after = head;
  while (after && ((position - after.position) | 0) >= after.samples) {
    before = after;
    after = after.next;
  }
  if (after && ((after.position - position) | 0) < samples) return head;

  const { data, payloadAt, payloadBytes } = packet;
  const entry = freeList.pop() ?? new QueuedPacket();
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

/** Returns the head of a list to the free list, and returns the rest. */
export function dequeue(head: QueuedPacket): QueuedPacket | undefined {
  const { next } = head;
  head.next = undefined;
  if (freeList.length < MAX_FREE_PACKETS) freeList.push(head);
  return next;
}
