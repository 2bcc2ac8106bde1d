// Changes speed without changing pitch, by waveform-similarity overlap-add (WSOLA). The source
// plays at its normal rate. When it drifts too far from the position that the speed calls for, the
// output cross-fades to the most similar waveform near that position.
import type { SampleRate } from '../codecs/codec.js';

const HOP_MS = 10;
// The search range in each direction, which spans a whole period of any voice above 63 Hz.
const TOLERANCE_MS = 8;
const COMPARED_MS = 15;

const upcoming = new Float64Array(16 * COMPARED_MS);
const candidates = new Float64Array(16 * (COMPARED_MS + 2 * TOLERANCE_MS) + 1);

function sampleAt(source: Int16Array, index: number): number {
  return index >= 0 && index < source.length ? source[index] : 0;
}

export class TimeStretcher {
  private readonly hop: number;
  private readonly tolerance: number;
  private readonly compared: number;
  private started = false;
  /** Where in the source this hop fades from, and where it fades to. Often they are the same. */
  private leaving = 0;
  private entering = 0;
  private doneInHop = 0;

  constructor(rate: SampleRate) {
    this.hop = (rate * HOP_MS) / 1000;
    this.tolerance = (rate * TOLERANCE_MS) / 1000;
    this.compared = (rate * COMPARED_MS) / 1000;
  }

  /** Call it after a seek, and for a new source. */
  reset(): void {
    this.started = false;
  }

  /**
   * Writes `samples` samples for the part of `source` that starts at `position`. The caller then
   * advances `position` by samples × speed. Samples outside the source count as silence.
   */
  render(
    source: Int16Array,
    position: number,
    speed: number,
    out: Int16Array,
    at: number,
    samples: number,
  ): void {
    const { hop } = this;
    if (!this.started) {
      this.started = true;
      this.leaving = this.entering = Math.round(position) | 0;
      this.doneInHop = 0;
    }
    for (let i = 0; i < samples; i++) {
      if (this.doneInHop === hop) this.startHop(source, (position + i * speed) | 0, speed < 1);
      const done = this.doneInHop++;
      const old = sampleAt(source, this.leaving + done);
      const change = sampleAt(source, this.entering + done) - old;
      out[at + i] = old + Math.floor((change * done) / hop + 0.5);
    }
  }

  private startHop(source: Int16Array, due: number, slowed: boolean): void {
    const { hop, tolerance } = this;
    // Slow play repeats segments. It stays off the source's ends, since repeating an abrupt edge
    // would rattle.
    const latest = source.length - 2 * hop - tolerance;
    const keepInside = slowed && due >= 0 && due < source.length && latest >= tolerance;
    const centre = keepInside ? Math.max(tolerance, Math.min(due, latest)) : due;
    this.leaving = this.entering + hop;
    this.entering =
      Math.abs(this.leaving - centre) <= tolerance ? this.leaving : this.bestMatch(source, centre);
    this.doneInHop = 0;
  }

  private bestMatch(source: Int16Array, centre: number): number {
    const { tolerance, compared, leaving } = this;
    const first = centre - tolerance;
    for (let i = 0; i < compared; i++) upcoming[i] = sampleAt(source, leaving + i);
    for (let i = 0; i <= compared + 2 * tolerance; i++) candidates[i] = sampleAt(source, first + i);
    let energy = 1;
    for (let i = 0; i < compared; i++) energy += candidates[i] * candidates[i];
    let best = centre;
    let bestScore = 0;
    for (let shift = 0; shift <= 2 * tolerance; shift++) {
      let sum = 0;
      for (let i = 0; i < compared; i += 2) {
        sum += upcoming[i] * candidates[shift + i] + upcoming[i + 1] * candidates[shift + i + 1];
      }
      const score = sum / Math.sqrt(energy);
      if (score > bestScore) {
        bestScore = score;
        best = first + shift;
      }
      energy += candidates[shift + compared] ** 2 - candidates[shift] ** 2;
    }
    return best;
  }
}
