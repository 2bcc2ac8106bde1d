export const RADIANS_PER_HZ = (2 * Math.PI) / 8000;

/** The sum of cos(step × t) over `samples` values of t centred on zero. */
function cosineSum(step: number, samples: number): number {
  return Math.sin((samples * step) / 2) / Math.sin(step / 2);
}

function wrapped(radians: number): number {
  return radians - 2 * Math.PI * Math.round(radians / (2 * Math.PI));
}

/**
 * The least-squares fit of one or two sines to 8 kHz audio. Unlike plain Goertzel filters, it
 * lets neither sine leak into the other, however short the stretch. Arguments and results are
 * fields, because V8 allocates for a fraction that is passed or returned.
 */
class SineFit {
  lowHz = 0;
  /** 0 to fit one sine alone. */
  highHz = 0;
  lowPower = 0;
  highPower = 0;
  /** The share of the power that the sines leave unexplained. */
  residue = 0;
  private lowCosine = 0;
  private lowSine = 0;
  private highCosine = 0;
  private highSine = 0;

  /** Corrects the frequencies by the phase that each sine gains from one half to the other. */
  tune(pcm: Int16Array, from: number, samples: number): void {
    const half = samples >> 1;
    const radiansPerHz = half * RADIANS_PER_HZ;
    this.measure(pcm, from, half);
    const lowPhase = Math.atan2(this.lowSine, this.lowCosine);
    const highPhase = Math.atan2(this.highSine, this.highCosine);
    this.measure(pcm, from + half, half);
    const lowGain = lowPhase - Math.atan2(this.lowSine, this.lowCosine);
    this.lowHz += wrapped(lowGain - this.lowHz * radiansPerHz) / radiansPerHz;
    if (this.highHz === 0) return;
    const highGain = highPhase - Math.atan2(this.highSine, this.highCosine);
    this.highHz += wrapped(highGain - this.highHz * radiansPerHz) / radiansPerHz;
  }

  measure(pcm: Int16Array, from: number, samples: number): void {
    const low = this.lowHz * RADIANS_PER_HZ;
    const high = this.highHz * RADIANS_PER_HZ;
    const lowFactor = 2 * Math.cos(low);
    const highFactor = 2 * Math.cos(high);
    let low1 = 0;
    let low2 = 0;
    let high1 = 0;
    let high2 = 0;
    let energy = 0;
    for (let i = from; i < from + samples; i++) {
      const sample = pcm[i];
      const low0 = sample - low2 + lowFactor * low1;
      const high0 = sample - high2 + highFactor * high1;
      low2 = low1;
      low1 = low0;
      high2 = high1;
      high1 = high0;
      energy += sample * sample;
    }

    // With time counted from the middle, cosines and sines are two separate 2 × 2 systems.
    const middle = (samples - 1) / 2;
    const lowByCosine = low1 * Math.cos(low * middle) - low2 * Math.cos(low * (middle + 1));
    const lowBySine = low1 * Math.sin(low * middle) - low2 * Math.sin(low * (middle + 1));
    const lowImage = cosineSum(2 * low, samples);
    let highByCosine = 0;
    let highBySine = 0;
    let highImage = 0;
    let overlap = 0;
    let overlapImage = 0;
    if (high > 0) {
      highByCosine = high1 * Math.cos(high * middle) - high2 * Math.cos(high * (middle + 1));
      highBySine = high1 * Math.sin(high * middle) - high2 * Math.sin(high * (middle + 1));
      highImage = cosineSum(2 * high, samples);
      overlap = cosineSum(high - low, samples);
      overlapImage = cosineSum(high + low, samples);
    }

    let cross = overlap + overlapImage;
    let scale = 2 / ((samples + lowImage) * (samples + highImage) - cross * cross);
    this.lowCosine = scale * (lowByCosine * (samples + highImage) - highByCosine * cross);
    this.highCosine = scale * (highByCosine * (samples + lowImage) - lowByCosine * cross);
    cross = overlap - overlapImage;
    scale = 2 / ((samples - lowImage) * (samples - highImage) - cross * cross);
    this.lowSine = scale * (lowBySine * (samples - highImage) - highBySine * cross);
    this.highSine = scale * (highBySine * (samples - lowImage) - lowBySine * cross);

    this.lowPower = (this.lowCosine ** 2 + this.lowSine ** 2) / 2;
    this.highPower = (this.highCosine ** 2 + this.highSine ** 2) / 2;
    const lowEnergy = this.lowCosine * lowByCosine + this.lowSine * lowBySine;
    const highEnergy = this.highCosine * highByCosine + this.highSine * highBySine;
    this.residue = energy > 0 ? 1 - (lowEnergy + highEnergy) / energy : 1;
  }
}

/** Shared by all legs of a thread: read its results before the next use. */
export const fit = new SineFit();
