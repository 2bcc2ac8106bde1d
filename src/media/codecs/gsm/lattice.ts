import { saturate } from '../saturate.js';
import { multiplyRounded } from './arithmetic.js';
import { FRAME_SAMPLES } from './frame.js';
import { ORDER, ratioOf, reflectionOf } from './spectrum.js';

// The filter's coefficients are interpolated from the last frame's to this one's in four steps.
const STEP_STARTS = [0, 13, 27, 40, FRAME_SAMPLES];

function blend(previous: number, current: number, step: number): number {
  if (step === 3) return current;
  if (step === 1) return (previous >> 1) + (current >> 1);
  return (previous >> 2) + (current >> 2) + ((step === 0 ? previous : current) >> 1);
}

/**
 * The short-term lattice filter, which works on a frame in place. An instance either encodes or
 * decodes.
 */
export class Lattice {
  private readonly previousRatios = new Int16Array(ORDER);
  private readonly reflections = new Int16Array(ORDER);
  private readonly memory = new Int16Array(ORDER + 1);

  /** Analysis filter: removes the spectral envelope. */
  flatten(parameters: Uint8Array, frame: Int16Array): void {
    const { reflections, memory } = this;
    for (let step = 0; step < 4; step++) {
      this.tune(parameters, step);
      for (let i = STEP_STARTS[step]; i < STEP_STARTS[step + 1]; i++) {
        let forward = frame[i];
        let backward = forward;
        for (let stage = 0; stage < ORDER; stage++) {
          const delayed = memory[stage];
          memory[stage] = backward;
          backward = saturate(delayed + multiplyRounded(reflections[stage], forward));
          forward = saturate(forward + multiplyRounded(reflections[stage], delayed));
        }
        frame[i] = forward;
      }
    }
  }

  /** Synthesis filter: restores the spectral envelope. */
  shape(parameters: Uint8Array, frame: Int16Array): void {
    const { reflections, memory } = this;
    for (let step = 0; step < 4; step++) {
      this.tune(parameters, step);
      for (let i = STEP_STARTS[step]; i < STEP_STARTS[step + 1]; i++) {
        let sample = frame[i];
        for (let stage = ORDER - 1; stage >= 0; stage--) {
          sample = saturate(sample - multiplyRounded(reflections[stage], memory[stage]));
          memory[stage + 1] = saturate(memory[stage] + multiplyRounded(reflections[stage], sample));
        }
        frame[i] = memory[0] = sample;
      }
    }
  }

  private tune(parameters: Uint8Array, step: number): void {
    for (let stage = 0; stage < ORDER; stage++) {
      const ratio = ratioOf(parameters[stage], stage);
      this.reflections[stage] = reflectionOf(blend(this.previousRatios[stage], ratio, step));
      if (step === 3) this.previousRatios[stage] = ratio;
    }
  }
}
