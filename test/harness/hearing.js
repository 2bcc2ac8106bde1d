// Reads back what a caller heard of prompts that are made of plain tones.
import { expect } from 'vitest';
import { amplitudeAt, rms } from './audio.js';

export const PITCHES = [400, 600, 800, 1000];
const FRAME_MS = 20;

/** Runs of `[hz, ms]` from the first sound to the last, in whole packets. Silence is 0 Hz. */
export function tuneOf({ packets, sampleRate }, fromPacket = 0) {
  const runs = [];
  for (const { pcm } of packets.slice(fromPacket)) {
    const levels = PITCHES.map((hz) => amplitudeAt(pcm, hz, sampleRate));
    const loudest = Math.max(...levels);
    const hz = loudest > 1000 ? PITCHES[levels.indexOf(loudest)] : 0;
    if (runs.at(-1)?.[0] === hz) runs.at(-1)[1] += FRAME_MS;
    else runs.push([hz, FRAME_MS]);
  }
  return runs.filter(([hz], index) => hz > 0 || (index > 0 && index < runs.length - 1));
}

/** Each length may be one frame out. */
export function expectTune(phone, wanted, fromPacket = 0) {
  const snapped = tuneOf(phone, fromPacket).map(([hz, ms], index) => {
    const wantedMs = wanted[index]?.[1];
    return [hz, Math.abs(ms - wantedMs) <= FRAME_MS ? wantedMs : ms];
  });
  expect(snapped).toEqual(wanted);
}

/** From the first sample of sound to the last. */
export function soundOf(pcm) {
  const loud = (sample) => Math.abs(sample) > 500;
  return pcm.subarray(pcm.findIndex(loud), pcm.findLastIndex(loud) + 1);
}

/** The level of the quietest stretch of `samples` samples. */
export function quietest(pcm, samples) {
  let least = Infinity;
  for (let at = 0; at + samples <= pcm.length; at += samples >> 1) {
    least = Math.min(least, rms(pcm.subarray(at, at + samples)));
  }
  return least;
}
