import { RADIANS_PER_HZ } from './sine-fit.js';

const REACH = 4;

/** For a sine, x[n-2] + x[n+2] is this multiple of x[n]. It falls from 0 Hz to 2000 Hz. */
export function ratioAt(hz: number): number {
  return 2 * Math.cos(2 * hz * RADIANS_PER_HZ);
}

/**
 * A cheap first check, so that nearly all speech skips the Goertzel filters: how well linear
 * predictors for one sine and for two sines fit the audio. They use every second sample, since
 * adjacent samples are so alike at these frequencies that the predictors would amplify noise.
 */
export class ToneEstimate {
  power = 0;
  /** `ratioAt` the frequency of the one sine that fits best, and the relative error of that fit. */
  ratio = 0;
  spread = 0;
  /** `ratioAt` the frequencies of the two sines that fit best. */
  lowRatio = 0;
  highRatio = 0;
  /** The lower sine's share of the power. */
  lowShare = 0;
  /** The share of white noise that would explain their error; 1 if no two sines fit. */
  pairNoise = 1;

  analyse(pcm: Int16Array, from: number, samples: number): void {
    // Sums of products of a sample (mid), its neighbours at ±2 (near) and those at ±4 (far).
    let midMid = 0;
    let midNear = 0;
    let midFar = 0;
    let nearNear = 0;
    let nearFar = 0;
    let farFar = 0;
    for (let i = from + REACH; i < from + samples - REACH; i++) {
      const mid = pcm[i];
      const near = pcm[i - 2] + pcm[i + 2];
      const far = pcm[i - 4] + pcm[i + 4];
      midMid += mid * mid;
      midNear += mid * near;
      midFar += mid * far;
      nearNear += near * near;
      nearFar += near * far;
      farFar += far * far;
    }
    this.power = midMid / (samples - 2 * REACH);
    this.ratio = midNear / midMid;
    this.spread = nearNear / midMid - this.ratio ** 2;

    // Two sines obey far = sum × near - (product + 2) × mid, of the sum and product of their ratios.
    const determinant = nearNear * midMid - midNear * midNear;
    const sum = (nearFar * midMid - midFar * midNear) / determinant;
    const weight = (nearFar * midNear - midFar * nearNear) / determinant;
    const distance = Math.sqrt(sum * sum - 4 * (weight - 2));
    this.pairNoise = 1;
    if (!(distance > 0)) return;
    this.lowRatio = (sum + distance) / 2;
    this.highRatio = (sum - distance) / 2;
    this.lowShare = (this.ratio - this.highRatio) / distance;
    const error = farFar - sum * nearFar + weight * midFar;
    this.pairNoise = error / midMid / (2 + 2 * sum * sum + weight * weight);
  }
}
