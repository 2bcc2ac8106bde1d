// GSM 06.10 is defined bit for bit on 16-bit fractions, where 32768 stands for one.
import { saturate } from '../saturate.js';

export function multiply(a: number, b: number): number {
  return Math.imul(a, b) >> 15;
}

export function multiplyRounded(a: number, b: number): number {
  return (Math.imul(a, b) + 16384) >> 15;
}

export function magnitudeOf(word: number): number {
  return saturate(Math.abs(word));
}

/** The largest magnitude among `count` words that are `stride` apart. */
export function peakOf(words: Int16Array, from: number, count: number, stride: number): number {
  let peak = 0;
  for (let i = 0; i < count; i++) peak = Math.max(peak, magnitudeOf(words[from + i * stride]));
  return peak;
}

/** How many bits a number that isn't negative takes up. */
export function widthOf(value: number): number {
  return 32 - Math.clz32(value);
}
