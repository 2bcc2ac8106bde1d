import { RATES_HZ } from './bands.js';
import { BadAac, Bits } from './bits.js';

export interface AacConfig {
  /**
   * The core layer's rate, which in HE-AAC is usually half of the rate that the container states.
   */
  rateHz: number;
  channels: number;
}

const LOW_COMPLEXITY = 2;
/** HE-AAC and HE-AAC v2, which go on to name their core layer. */
const LAYERED = [5, 29];
const OTHER_TYPES: Partial<Record<number, string>> = {
  1: 'Main',
  3: 'SSR',
  4: 'LTP',
  23: 'LD',
  39: 'ELD',
  42: 'xHE-AAC',
};
/** By channel configuration; 0 stands for those that are reserved. */
const CHANNELS = [0, 1, 2, 3, 4, 5, 6, 8, 0, 0, 0, 7, 8, 24, 8, 0];
const MAX_CHANNELS = 8;

function readObjectType(bits: Bits): number {
  const type = bits.read(5);
  return type === 31 ? 32 + bits.read(6) : type;
}

function readRateHz(bits: Bits): number {
  const index = bits.read(4);
  const rateHz = index === 15 ? bits.read(24) : RATES_HZ[index];
  if (!rateHz) throw new BadAac('no valid sample rate');
  return rateHz;
}

/** Reads a program_config_element, and returns how many channels it lists. */
export function readProgram(bits: Bits): number {
  bits.skip(10); // tag, profile and rate
  const placed = bits.read(4) + bits.read(4) + bits.read(4); // front, side and back
  const lowFrequency = bits.read(2);
  const data = bits.read(3);
  const coupling = bits.read(4);
  for (const mixdownBits of [4, 4, 3]) if (bits.flag()) bits.skip(mixdownBits);
  let channels = lowFrequency;
  for (let i = 0; i < placed; i++) {
    channels += bits.flag() ? 2 : 1;
    bits.skip(4);
  }
  bits.skip(4 * (lowFrequency + data) + 5 * coupling);
  bits.skipToByte();
  bits.skip(8 * bits.read(8)); // comment
  return channels;
}

/** Reads an AudioSpecificConfig (ISO/IEC 14496-3, 1.6.2.1). Fails with `BadAac`. */
export function readAacConfig(bytes: Uint8Array): AacConfig {
  const bits = new Bits(bytes);
  let type = readObjectType(bits);
  const rateHz = readRateHz(bits);
  const layout = bits.read(4);
  if (LAYERED.includes(type)) {
    readRateHz(bits);
    type = readObjectType(bits);
  }
  if (type !== LOW_COMPLEXITY) {
    const name = OTHER_TYPES[type];
    throw new BadAac(name ? `the ${name} profile` : `audio object type ${type}`);
  }
  if (bits.flag()) throw new BadAac('frames of 960 samples');
  if (bits.flag()) bits.skip(14); // core coder delay
  bits.skip(1); // extension flag
  const channels = layout === 0 ? readProgram(bits) : CHANNELS[layout];
  if (channels === 0) throw new BadAac('no valid channel layout');
  if (channels > MAX_CHANNELS) throw new BadAac(`${channels} channels`);
  return { rateHz, channels };
}
