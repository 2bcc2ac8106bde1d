// Reads the gains at the start of a SILK frame (RFC 6716 4.2.3 to 4.2.7.4). That takes far less
// time than decoding, and shows when a quiet caller starts to make a sound.
import { UNKNOWN_GAIN } from '../codec.js';

// The RFC's probability tables, as what is left of 256 after each symbol.
const FLAG = Uint8Array.of(128, 0);
const INACTIVE_FRAME_TYPE = Uint8Array.of(230, 0);
const INACTIVE_GAIN_HIGH = Uint8Array.of(224, 112, 44, 15, 3, 2, 1, 0);
const GAIN_LOW = Uint8Array.from({ length: 8 }, (_, i) => 224 - 32 * i);
const GAIN_DELTA = Uint8Array.from(
  { length: 41 },
  (_, i) => [250, 245, 234, 203, 71, 50, 42, 38, 35, 33, 31][i] ?? 40 - i,
);

const SUBFRAMES = 4;
const DB_PER_STEP = 1.369;

/** The configurations that are 20 ms of SILK, alone or under CELT's top band (RFC 6716 3.1). */
const SILK_20_MS = (1 << 1) | (1 << 5) | (1 << 9) | (1 << 13) | (1 << 15);

/** RFC 6716 4.1. */
class RangeDecoder {
  private data: Uint8Array = FLAG;
  private at = 0;
  private end = 0;
  private lastByte = 0;
  private range = 0;
  private value = 0;

  start(data: Uint8Array, from: number, end: number): void {
    this.data = data;
    this.at = from + 1;
    this.end = end;
    this.lastByte = data[from];
    this.range = 128;
    this.value = 127 - (this.lastByte >> 1);
  }

  read(table: Uint8Array): number {
    while (this.range <= 1 << 23) {
      const byte = this.at < this.end ? this.data[this.at++] : 0;
      const bits = ((this.lastByte << 7) | (byte >> 1)) & 255;
      this.lastByte = byte;
      this.value = ((this.value << 8) + 255 - bits) & 0x7fffffff;
      this.range *= 256;
    }
    const unit = this.range >>> 8;
    let symbol = 0;
    let top = this.range;
    while (this.value < unit * table[symbol]) top = unit * table[symbol++];
    this.value -= unit * table[symbol];
    this.range = top - unit * table[symbol];
    return symbol;
  }
}

const decoder = new RangeDecoder();

/** The highest of a packet's gains. See `Decoder.gainOf`. */
export function silkGainOf(packet: Uint8Array, from: number, bytes: number): number {
  const toc = packet[from];
  const isOneMonoFrame = (toc & 7) === 0;
  if (!isOneMonoFrame || !((SILK_20_MS >> (toc >> 3)) & 1)) return UNKNOWN_GAIN;
  // A frame of no more than a byte only prolongs the one before (DTX).
  if (bytes <= 2) return 0;
  decoder.start(packet, from + 1, from + bytes);
  // The first flag marks voice activity. Such a frame may be far louder than its gain, which leaves
  // out what can be predicted. The second marks error correction, which is sent only for speech.
  if (decoder.read(FLAG) === 1 || decoder.read(FLAG) === 1) return UNKNOWN_GAIN;
  decoder.read(INACTIVE_FRAME_TYPE);
  let gain = 8 * decoder.read(INACTIVE_GAIN_HIGH);
  let highest = (gain += decoder.read(GAIN_LOW));
  for (let subframe = 1; subframe < SUBFRAMES; subframe++) {
    const delta = decoder.read(GAIN_DELTA);
    gain = Math.max(0, 2 * delta - 16, gain + delta - 4);
    highest = Math.max(highest, gain);
  }
  return (highest * DB_PER_STEP) | 0;
}
