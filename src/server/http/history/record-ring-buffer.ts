/**
 * A ring buffer of byte records, bounded in count and in bytes. Adding one is a single copy, and
 * allocates nothing. Each has a serial number; `slotOf` gives an index for the owner's parallel
 * arrays.
 */
export class RecordRingBuffer {
  /** The serial number of the oldest record that is left. */
  first = 0;
  /** The serial number that the next record will get. */
  next = 0;
  private readonly memory: Buffer;
  /** Counted from the first byte ever written, so they never wrap. */
  private readonly starts: Float64Array;
  private readonly lengths: Uint32Array;
  private written = 0;

  constructor(
    private readonly maxRecords: number,
    private readonly maxBytes: number,
  ) {
    this.memory = Buffer.alloc(maxBytes);
    this.starts = new Float64Array(maxRecords);
    this.lengths = new Uint32Array(maxRecords);
  }

  slotOf(serial: number): number {
    return serial % this.maxRecords;
  }

  /** Returns the record's slot. `bytes` must fit in the ring. */
  add(bytes: Uint8Array): number {
    const { maxBytes, starts } = this;
    const roomLeft = maxBytes - (this.written % maxBytes);
    const start = bytes.length > roomLeft ? this.written + roomLeft : this.written;
    this.written = start + bytes.length;
    if (this.next - this.first === this.maxRecords) this.first++;
    while (this.first < this.next && starts[this.slotOf(this.first)] < this.written - maxBytes) {
      this.first++;
    }
    const slot = this.slotOf(this.next++);
    starts[slot] = start;
    this.lengths[slot] = bytes.length;
    this.memory.set(bytes, start % maxBytes);
    return slot;
  }

  /** A view that is valid only until the next `add`. */
  bytesAt(slot: number): Buffer {
    const offset = this.starts[slot] % this.maxBytes;
    return this.memory.subarray(offset, offset + this.lengths[slot]);
  }
}
