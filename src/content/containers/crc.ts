/** A CRC as Ogg and FLAC have them: highest bit first, from zero, and with nothing inverted. */
class Crc {
  private readonly table: Int32Array;

  constructor(
    private readonly bits: 8 | 16 | 32,
    polynomial: number,
  ) {
    // Kept in the top bits of a word, so that one loop serves every width.
    const divisor = polynomial << (32 - bits);
    this.table = new Int32Array(256).map((_, byte) => {
      let rest = byte << 24;
      for (let bit = 0; bit < 8; bit++) rest = (rest << 1) ^ (rest < 0 ? divisor : 0);
      return rest;
    });
  }

  of(bytes: Uint8Array, from = 0, to = bytes.length): number {
    let rest = 0;
    for (let at = from; at < to; at++) rest = (rest << 8) ^ this.table[(rest >>> 24) ^ bytes[at]];
    return rest >>> (32 - this.bits);
  }
}

export const FLAC_HEADER_CRC = new Crc(8, 0x07);
/** Of a frame of FLAC or AC-3. */
export const FRAME_CRC = new Crc(16, 0x8005);
export const OGG_CRC = new Crc(32, 0x04c11db7);
