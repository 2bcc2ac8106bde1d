import type { VideoTraits } from './frame.js';
import { LARGEST_SET_BYTES, ppsIdOfSlice, readPps, readSps } from './h264-syntax.js';

/** NAL unit types (H.264 table 7-1). */
export const UNIT = { slice: 1, partitionA: 2, idr: 5, sei: 6, sps: 7, pps: 8 } as const;

const LENGTH_BYTES = 4;
/** The limit for one stream's stored parameter sets. Beyond it, the oldest are dropped. */
export const MAX_PARAMETER_SET_BYTES = 8192;

export function unitType(unit: Uint8Array): number {
  return unit[0] & 0x1f;
}

/** Whether it holds part of a picture. */
export function isSlice(unit: Uint8Array): boolean {
  return unitType(unit) >= UNIT.slice && unitType(unit) <= UNIT.idr;
}

export function isParameterSet(unit: Uint8Array): boolean {
  return unitType(unit) === UNIT.sps || unitType(unit) === UNIT.pps;
}

/** Views of a frame's NAL units, without empty ones. Empty if the length fields don't add up. */
export function unitsOf(data: Uint8Array): Uint8Array[] {
  const units: Uint8Array[] = [];
  let at = 0;
  while (at + LENGTH_BYTES <= data.length) {
    const bytes = data[at] * 2 ** 24 + ((data[at + 1] << 16) | (data[at + 2] << 8) | data[at + 3]);
    at += LENGTH_BYTES;
    if (bytes > 0) units.push(data.subarray(at, at + bytes));
    at += bytes;
  }
  return at === data.length ? units : [];
}

export function joinUnits(units: Uint8Array[]): Uint8Array {
  const data = new Uint8Array(units.reduce((sum, unit) => sum + LENGTH_BYTES + unit.length, 0));
  let at = 0;
  for (const unit of units) {
    for (let shift = 24; shift >= 0; shift -= 8) data[at++] = unit.length >>> shift;
    data.set(unit, at);
    at += unit.length;
  }
  return data;
}

/** Undefined unless it is an IDR frame whose first slice is preceded by its SPS and PPS. */
export function h264Traits(units: Uint8Array[]): VideoTraits | undefined {
  const firstSlice = units.find(isSlice);
  if (!firstSlice || unitType(firstSlice) !== UNIT.idr) return undefined;
  const ahead = units.slice(0, units.indexOf(firstSlice));
  return new ParameterSets(ahead).spsOf(firstSlice)?.traits;
}

interface ParameterSet {
  unit: Uint8Array;
  spsId: number;
  /** Set for an SPS. */
  traits?: VideoTraits;
  /** Whether it arrived after the last picture. */
  fresh: boolean;
}

const spsKey = (id: number): number => -1 - id;

/** Remembers a stream's SPS and PPS by id, so that a receiver can start at any IDR frame. */
export class ParameterSets {
  /** By a PPS's id or an SPS's `spsKey`, oldest first. */
  private readonly sets = new Map<number, ParameterSet>();
  private bytes = 0;
  private anyFresh = false;

  constructor(units: Uint8Array[]) {
    for (const unit of units) this.remember(unit);
  }

  /**
   * Returns a frame's NAL units with the parameter sets that it needs in front. An IDR frame gets
   * its SPS and every PPS of that SPS, since later frames may use any of them. Another picture gets
   * the sets that arrived since the previous one. Sets that come with no picture are only stored.
   */
  complete(units: Uint8Array[]): Uint8Array[] {
    const firstSlice = units.findIndex(isSlice);
    const lastSlice = units.findLastIndex(isSlice);
    let needed: Uint8Array[] = [];
    const others: Uint8Array[] = [];
    units.forEach((unit, i) => {
      if (i === firstSlice) needed = this.takeNeeded(unit);
      this.remember(unit);
      // A set between slices stays there, since it may replace one that the first field used.
      if (!isParameterSet(unit) || (i > firstSlice && i < lastSlice)) others.push(unit);
    });
    return needed.concat(others);
  }

  /** The SPS that a slice is decoded with. */
  spsOf(slice: Uint8Array): Readonly<ParameterSet> | undefined {
    const ppsId = ppsIdOfSlice(slice);
    const pps = ppsId === undefined ? undefined : this.sets.get(ppsId);
    return pps && this.sets.get(spsKey(pps.spsId));
  }

  private takeNeeded(slice: Uint8Array): Uint8Array[] {
    const isIdr = unitType(slice) === UNIT.idr;
    if (!isIdr && !this.anyFresh) return [];
    const spsId = this.spsOf(slice)?.spsId;
    const all = [...this.sets.values()];
    const needed = all.filter((set) => set.spsId === spsId && (isIdr || set.fresh));
    for (const set of all) set.fresh = false;
    this.anyFresh = false;
    return needed.map((set) => set.unit).sort((a, b) => unitType(a) - unitType(b));
  }

  private remember(unit: Uint8Array): void {
    if (unit.length > LARGEST_SET_BYTES) return;
    const sps = unitType(unit) === UNIT.sps ? readSps(unit) : undefined;
    const pps = unitType(unit) === UNIT.pps ? readPps(unit) : undefined;
    if (sps) this.store(spsKey(sps.id), unit, sps.id, sps.traits);
    if (pps) this.store(pps.id, unit, pps.spsId);
  }

  private store(key: number, unit: Uint8Array, spsId: number, traits?: VideoTraits): void {
    this.forget(key);
    // Copied, since the unit may be a view of a large or reused buffer.
    this.sets.set(key, { unit: new Uint8Array(unit), spsId, traits, fresh: true });
    this.bytes += unit.length;
    this.anyFresh = true;
    for (const oldest of this.sets.keys()) {
      if (this.bytes <= MAX_PARAMETER_SET_BYTES) break;
      this.forget(oldest);
    }
  }

  private forget(key: number): void {
    this.bytes -= this.sets.get(key)?.unit.length ?? 0;
    this.sets.delete(key);
  }
}
