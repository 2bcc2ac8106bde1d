/**
 * A ring buffer of byte records, bounded in count and in bytes. Adding one is a single copy, and
 * allocates nothing. Each has a serial number; `slotOf` gives an index for the owner's parallel
 * arrays.
 */
export class Ring {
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
    private readonly mostRecords: number,
    private readonly mostBytes: number,
  ) {
    this.memory = Buffer.alloc(mostBytes);
    this.starts = new Float64Array(mostRecords);
    this.lengths = new Uint32Array(mostRecords);
  }

  slotOf(serial: number): number {
    return serial % this.mostRecords;
  }

  /** Returns the record's slot. `bytes` must fit in the ring. */
  add(bytes: Uint8Array): number {
    const { mostBytes, starts } = this;
    const roomLeft = mostBytes - (this.written % mostBytes);
    const start = bytes.length > roomLeft ? this.written + roomLeft : this.written;
    this.written = start + bytes.length;
    if (this.next - this.first === this.mostRecords) this.first++;
    while (this.first < this.next && starts[this.slotOf(this.first)] < this.written - mostBytes) {
      this.first++;
    }
    const slot = this.slotOf(this.next++);
    starts[slot] = start;
    this.lengths[slot] = bytes.length;
    this.memory.set(bytes, start % mostBytes);
    return slot;
  }

  /** A view that is valid only until the next `add`. */
  bytesAt(slot: number): Buffer {
    const offset = this.starts[slot] % this.mostBytes;
    return this.memory.subarray(offset, offset + this.lengths[slot]);
  }
}
