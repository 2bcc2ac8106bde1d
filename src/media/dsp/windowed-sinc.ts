import { besselI0 } from '../codecs/bessel.js';

/**
 * The impulse response of a low-pass filter under a Kaiser window, as a function of the distance
 * in samples from its middle. `cutoff` is in cycles a sample, and `rejectionDb` is above 50.
 */
export function windowedSinc(
  cutoff: number,
  halfWidth: number,
  rejectionDb: number,
): (distance: number) => number {
  const beta = 0.1102 * (rejectionDb - 8.7);
  const peak = besselI0(beta);
  return (distance) => {
    if (distance === 0) return 2 * cutoff;
    if (Math.abs(distance) > halfWidth) return 0;
    const window = besselI0(beta * Math.sqrt(1 - (distance / halfWidth) ** 2)) / peak;
    return (window * Math.sin(2 * Math.PI * cutoff * distance)) / (Math.PI * distance);
  };
}
