/**
 * Reads bits, highest first. Past the end it returns zeros and sets `failed`, so check that after
 * reading.
 */
export class BitReader {
  failed = false;
  private position = 0;

  constructor(private readonly bytes: Uint8Array) {}

  flag(): boolean {
    const at = this.position++;
    if (at >> 3 < this.bytes.length) return (this.bytes[at >> 3] & (0x80 >> (at & 7))) !== 0;
    this.failed = true;
    return false;
  }

  bits(count: number): number {
    let value = 0;
    for (let i = 0; i < count; i++) value = value * 2 + Number(this.flag());
    return value;
  }

  /** An Exp-Golomb code (H.264 9.1). A value above `most` sets `failed` and returns 0. */
  unsigned(most = 2 ** 32): number {
    let zeros = 0;
    while (zeros <= 32 && !this.flag()) zeros++;
    const value = 2 ** zeros - 1 + this.bits(zeros);
    if (value > most) this.failed = true;
    return this.failed ? 0 : value;
  }

  signed(): number {
    const code = this.unsigned();
    return code % 2 === 1 ? (code + 1) / 2 : -code / 2;
  }
}
