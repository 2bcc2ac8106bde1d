/**
 * Perceptual noise substitution: fills the bands that were sent as a level alone (ISO/IEC 14496-3,
 * 4.6.13).
 */
export class Noise {
  // Any noise conforms. This seed and generator give FFmpeg's, so the two can be compared exactly.
  private state = 0x1f2e3d4c;

  /** `gain` is the root of the energy of all the lines together. */
  fill(lines: Float64Array, start: number, end: number, gain: number): void {
    let energy = 0;
    for (let i = start; i < end; i++) {
      this.state = (Math.imul(this.state, 1664525) + 1013904223) | 0;
      lines[i] = this.state;
      energy += lines[i] * lines[i];
    }
    const scale = gain / Math.sqrt(energy);
    for (let i = start; i < end; i++) lines[i] *= scale;
  }
}
