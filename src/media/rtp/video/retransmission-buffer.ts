/** A second of video at 2 Mbit/s. */
const HISTORY_BYTES = 256 * 1024;
/** A power of two. */
const HISTORY_PACKETS = 512;
const HISTORY_MS = 1000;
/** So that NACKs cannot make us send more than a few times the stream. */
const MAX_RESENDS = 3;

/**
 * Recently sent packets, for answering NACKs. Under SRTP they are stored encrypted: encrypting one
 * again would count as a sequence wrap, and the peer could decrypt nothing after it.
 */
export class RetransmissionBuffer {
  private readonly ring = new Uint8Array(HISTORY_BYTES);
  /** The write position. It keeps rising when the ring wraps. */
  private end = 0;
  private readonly slots = Array.from({ length: HISTORY_PACKETS }, () => ({
    sequence: -1,
    position: 0,
    bytes: 0,
    sentMs: 0,
    resends: 0,
  }));
  private readonly requested = new Set<number>();

  store(sequence: number, packet: Uint8Array, bytes: number, nowMs: number): void {
    const room = HISTORY_BYTES - (this.end % HISTORY_BYTES);
    if (bytes > room) this.end += room;
    this.ring.set(packet.subarray(0, bytes), this.end % HISTORY_BYTES);
    const slot = this.slots[sequence % HISTORY_PACKETS];
    if (this.requested.size > 0) this.requested.delete(slot.sequence);
    slot.sequence = sequence;
    slot.position = this.end;
    slot.bytes = bytes;
    slot.sentMs = nowMs;
    slot.resends = 0;
    this.end += bytes;
  }

  request(sequence: number): void {
    const slot = this.slots[sequence % HISTORY_PACKETS];
    if (slot.sequence === sequence && slot.resends < MAX_RESENDS) this.requested.add(sequence);
  }

  /** The next NACKed packet that is still stored. It is valid until the next `store`. */
  take(nowMs: number): Uint8Array | undefined {
    for (const sequence of this.requested) {
      this.requested.delete(sequence);
      const slot = this.slots[sequence % HISTORY_PACKETS];
      if (nowMs - slot.sentMs > HISTORY_MS || this.end - slot.position > HISTORY_BYTES) continue;
      slot.resends++;
      const at = slot.position % HISTORY_BYTES;
      return this.ring.subarray(at, at + slot.bytes);
    }
    return undefined;
  }
}
