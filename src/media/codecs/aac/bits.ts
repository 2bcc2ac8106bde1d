/** Data that breaks the syntax, or uses a tool that we lack. */
export class BadAac extends Error {}

/** Reads fields with the highest bit first, and fails at the end of the data. */
export class Bits {
  private at = 0;

  constructor(private readonly bytes: Uint8Array) {}

  bit(): number {
    const at = this.at;
    this.skip(1);
    return (this.bytes[at >> 3] >> (7 - (at & 7))) & 1;
  }

  flag(): boolean {
    return this.bit() === 1;
  }

  read(count: number): number {
    let value = 0;
    for (let i = 0; i < count; i++) value = (value << 1) | this.bit();
    return value;
  }

  skip(count: number): void {
    this.at += count;
    if (this.at > this.bytes.length * 8) throw new BadAac('data that ends too soon');
  }

  skipToByte(): void {
    this.skip(-this.at & 7);
  }
}
