import { BadAac, type Bits } from './bits.js';
import type { Framing } from './framing.js';

const HIGHEST_ORDER = 20;

/** An all-pole filter that runs along spectral lines (ISO/IEC 14496-3, 4.6.9). */
export interface ShapingFilter {
  start: number;
  end: number;
  downwards: boolean;
  taps: number[];
}

/** Reads reflection coefficients, and turns them into the taps of a direct-form filter. */
function readTaps(bits: Bits, order: number, resolutionBits: number): number[] {
  const sentBits = resolutionBits - bits.bit();
  const steps = 1 << (resolutionBits - 1);
  let taps: number[] = [];
  while (taps.length < order) {
    const step = (bits.read(sentBits) << (32 - sentBits)) >> (32 - sentBits);
    const reflection = Math.sin((step * Math.PI) / 2 / (steps + (step < 0 ? 0.5 : -0.5)));
    taps = taps.map((tap, i, all) => tap + reflection * all[all.length - 1 - i]);
    taps.push(reflection);
  }
  return taps;
}

export function readShapingFilters(bits: Bits, framing: Framing): ShapingFilter[] {
  const { edges, shapedBands, usedBands } = framing;
  const short = framing.sequence === 'short';
  const edgeOf = (band: number): number => edges[Math.min(band, shapedBands, usedBands)];
  const filters: ShapingFilter[] = [];
  for (const window of framing.groups.flat()) {
    const count = bits.read(short ? 1 : 2);
    if (count === 0) continue;
    const resolutionBits = 3 + bits.bit();
    for (let i = 0, band = edges.length - 1; i < count; i++) {
      const end = window + edgeOf(band);
      band = Math.max(0, band - bits.read(short ? 4 : 6));
      const start = window + edgeOf(band);
      const order = bits.read(short ? 3 : 5);
      if (order > HIGHEST_ORDER) throw new BadAac('too long a noise shaping filter');
      if (order === 0) continue;
      const downwards = bits.flag();
      filters.push({ start, end, downwards, taps: readTaps(bits, order, resolutionBits) });
    }
  }
  return filters;
}

export function shapeNoise(lines: Float64Array, filter: ShapingFilter): void {
  const { start, end, downwards, taps } = filter;
  const step = downwards ? -1 : 1;
  for (let done = 0, at = downwards ? end - 1 : start; done < end - start; done++, at += step) {
    const reach = Math.min(done, taps.length);
    for (let i = 0; i < reach; i++) lines[at] -= taps[i] * lines[at - (i + 1) * step];
  }
}
