/** A second of video at 2 Mbit/s. */
const HISTORY_BYTES = 256 * 1024;
/** A power of two. */
const HISTORY_PACKETS = 512;
const HISTORY_MS = 1000;
/** So that NACKs cannot make us send more than a few times the stream. */
const MOST_RESENDS = 3;

/**
 * The last packets as they went out. Under SRTP they are kept encrypted: to encrypt one again would
 * read as a wrap of the sequence numbers, and the peer could decrypt nothing after it.
 */
export class SendHistory {
  private readonly ring = new Uint8Array(HISTORY_BYTES);
  /** Positions count on through the ring's turns. */
  private end = 0;
  private readonly slots = Array.from({ length: HISTORY_PACKETS }, () => ({
    sequence: -1,
    position: 0,
    bytes: 0,
    sentMs: 0,
    resends: 0,
  }));
  private readonly asked = new Set<number>();

  keep(sequence: number, packet: Uint8Array, bytes: number, nowMs: number): void {
    const room = HISTORY_BYTES - (this.end % HISTORY_BYTES);
    if (bytes > room) this.end += room;
    this.ring.set(packet.subarray(0, bytes), this.end % HISTORY_BYTES);
    const slot = this.slots[sequence % HISTORY_PACKETS];
    if (this.asked.size > 0) this.asked.delete(slot.sequence);
    slot.sequence = sequence;
    slot.position = this.end;
    slot.bytes = bytes;
    slot.sentMs = nowMs;
    slot.resends = 0;
    this.end += bytes;
  }

  ask(sequence: number): void {
    const slot = this.slots[sequence % HISTORY_PACKETS];
    if (slot.sequence === sequence && slot.resends < MOST_RESENDS) this.asked.add(sequence);
  }

  /** The next packet that was asked for and is still here. It is valid until the next `keep`. */
  take(nowMs: number): Uint8Array | undefined {
    for (const sequence of this.asked) {
      this.asked.delete(sequence);
      const slot = this.slots[sequence % HISTORY_PACKETS];
      if (nowMs - slot.sentMs > HISTORY_MS || this.end - slot.position > HISTORY_BYTES) continue;
      slot.resends++;
      const at = slot.position % HISTORY_BYTES;
      return this.ring.subarray(at, at + slot.bytes);
    }
    return undefined;
  }
}
