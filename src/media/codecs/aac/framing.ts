import type { BandLayout, Bands } from './bands.js';
import { BadAac, type Bits } from './bits.js';

export const FRAME_SAMPLES = 1024;
export const SHORT_SAMPLES = 128;

const SEQUENCES = ['long', 'start', 'short', 'stop'] as const;

/** How one frame of a channel is cut into windows and bands: the standard's ics_info. */
export interface Framing extends Bands {
  sequence: (typeof SEQUENCES)[number];
  /** 0 for a sine window, 1 for a Kaiser-Bessel derived one. */
  shape: number;
  /** Bands from here up are silent. */
  usedBands: number;
  /** Windows that share scale factors, each given as the index of its first line. */
  groups: number[][];
}

export function readFraming(bits: Bits, layout: BandLayout): Framing {
  bits.skip(1);
  const sequence = SEQUENCES[bits.read(2)];
  const shape = bits.bit();
  const short = sequence === 'short';
  const { edges, shapedBands } = short ? layout.short : layout.long;
  const usedBands = bits.read(short ? 4 : 6);
  if (usedBands >= edges.length) throw new BadAac('too many bands');
  const groups = [[0]];
  if (short) {
    for (let window = SHORT_SAMPLES; window < FRAME_SAMPLES; window += SHORT_SAMPLES) {
      if (bits.flag()) groups[groups.length - 1].push(window);
      else groups.push([window]);
    }
  } else if (bits.flag()) {
    throw new BadAac('prediction');
  }
  return { sequence, shape, edges, shapedBands, usedBands, groups };
}

/** Visits each used band of each window in the order sent. `slot` counts bands across groups. */
export function forEachBand(
  { groups, usedBands, edges }: Framing,
  visit: (slot: number, start: number, end: number) => void,
): void {
  let slot = 0;
  for (const windows of groups) {
    for (let band = 0; band < usedBands; band++, slot++) {
      for (const window of windows) visit(slot, window + edges[band], window + edges[band + 1]);
    }
  }
}
