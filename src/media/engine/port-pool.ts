export interface PortRange {
  first: number;
  last: number;
}

/**
 * Even ports for RTP, each with the next one for RTCP. A freed pair goes to the back of the queue,
 * so that late packets of the last call are unlikely to reach a new one.
 */
export class PortPool {
  readonly size: number;
  private readonly ring: Uint16Array;
  private head = 0;
  private free: number;

  constructor(
    { first, last }: PortRange,
    /** How many pairs the process has descriptors for. */
    private readonly maxPairs = Infinity,
  ) {
    const lowest = first + (first % 2);
    this.size = this.free = Math.max(0, Math.floor((last + 1 - lowest) / 2));
    this.ring = Uint16Array.from({ length: this.size }, (_, i) => lowest + 2 * i);
  }

  get taken(): number {
    return this.size - this.free;
  }

  get outOfDescriptors(): boolean {
    return this.taken >= this.maxPairs;
  }

  take(): number | undefined {
    if (this.free === 0) return undefined;
    const port = this.ring[this.head];
    this.head = (this.head + 1) % this.size;
    this.free--;
    return port;
  }

  give(port: number): void {
    this.ring[(this.head + this.free++) % this.size] = port;
  }
}
