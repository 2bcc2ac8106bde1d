// A frame's 76 parameters (260 bits), and the two ways in which they are packed:
//
//   8 log-area ratios | 4 x ( lag 7 | gain 2 | grid 2 | peak 6 | 13 pulses of 3 )

export const FRAME_SAMPLES = 160;
export const SUBFRAME_SAMPLES = 40;
export const PULSES = 13;
export const RATIO_BITS = [6, 6, 5, 5, 4, 4, 3, 3];

// Offsets within a subframe's parameters.
export const LAG = 0;
export const GAIN = 1;
export const GRID = 2;
export const PEAK = 3;
export const FIRST_PULSE = 4;

const SUBFRAME_BITS = [7, 2, 2, 6, ...new Array<number>(PULSES).fill(3)];
const BITS = Uint8Array.from(
  RATIO_BITS.concat(SUBFRAME_BITS, SUBFRAME_BITS, SUBFRAME_BITS, SUBFRAME_BITS),
);
export const FRAME_PARAMETERS = BITS.length;

/** Where a subframe's parameters start among those of its frame. */
export function subframeStart(subframe: number): number {
  return RATIO_BITS.length + subframe * SUBFRAME_BITS.length;
}

/** How the parameters of one or more frames lie in a block of bytes. */
export interface Packing {
  frames: number;
  bytes: number;
  isValid(block: Uint8Array, from: number): boolean;
  pack(frames: Uint8Array[], out: Uint8Array, at: number): void;
  unpack(block: Uint8Array, from: number, frames: Uint8Array[]): void;
}

const SIGNATURE = 0xd;

/** A four-bit signature, then one frame, highest bit first (RFC 3551 4.5.8.1). */
export const PLAIN_PACKING: Packing = {
  frames: 1,
  bytes: 33,
  isValid: (block, from) => block[from] >> 4 === SIGNATURE,
  pack(frames, out, at) {
    let held = SIGNATURE;
    let heldBits = 4;
    for (let i = 0; i < FRAME_PARAMETERS; i++) {
      held = (held << BITS[i]) | frames[0][i];
      heldBits += BITS[i];
      if (heldBits >= 8) {
        heldBits -= 8;
        out[at++] = held >> heldBits;
      }
    }
  },
  unpack(block, from, frames) {
    let held = block[from++];
    let heldBits = 4;
    for (let i = 0; i < FRAME_PARAMETERS; i++) {
      if (heldBits < BITS[i]) {
        held = (held << 8) | block[from++];
        heldBits += 8;
      }
      heldBits -= BITS[i];
      frames[0][i] = (held >> heldBits) & ((1 << BITS[i]) - 1);
    }
  },
};

/** Microsoft's WAV49: two frames with no signature, lowest bit first. */
export const MICROSOFT_PACKING: Packing = {
  frames: 2,
  bytes: 65,
  isValid: () => true,
  pack(frames, out, at) {
    let held = 0;
    let heldBits = 0;
    for (let frame = 0; frame < 2; frame++) {
      for (let i = 0; i < FRAME_PARAMETERS; i++) {
        held |= frames[frame][i] << heldBits;
        heldBits += BITS[i];
        if (heldBits >= 8) {
          out[at++] = held;
          held >>= 8;
          heldBits -= 8;
        }
      }
    }
  },
  unpack(block, from, frames) {
    let held = 0;
    let heldBits = 0;
    for (let frame = 0; frame < 2; frame++) {
      for (let i = 0; i < FRAME_PARAMETERS; i++) {
        if (heldBits < BITS[i]) {
          held |= block[from++] << heldBits;
          heldBits += 8;
        }
        frames[frame][i] = held & ((1 << BITS[i]) - 1);
        held >>= BITS[i];
        heldBits -= BITS[i];
      }
    }
  },
};
