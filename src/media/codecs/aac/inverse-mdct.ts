/** FFT twiddle factors: points on the unit circle, clockwise. */
class Twiddles {
  readonly real: Float64Array;
  readonly imaginary: Float64Array;

  constructor(length: number, radians: (index: number) => number) {
    this.real = Float64Array.from({ length }, (_, i) => Math.cos(radians(i)));
    this.imaginary = Float64Array.from({ length }, (_, i) => -Math.sin(radians(i)));
  }
}

/** Makes `2 * size` samples of `size` lines: a DCT-IV, by an FFT of half that size, unfolded. */
export class InverseMdct {
  private readonly real: Float64Array;
  private readonly imaginary: Float64Array;
  private readonly folded: Float64Array;
  private readonly samples: Float64Array;
  private readonly bitReversed: Uint16Array;
  private readonly twiddles: Twiddles;
  private readonly roots: Twiddles;

  constructor(private readonly size: number) {
    const points = size / 2;
    this.real = new Float64Array(points);
    this.imaginary = new Float64Array(points);
    this.folded = new Float64Array(size);
    this.samples = new Float64Array(2 * size);
    this.twiddles = new Twiddles(points, (i) => (Math.PI * (i + 1 / 8)) / size);
    this.roots = new Twiddles(points / 2, (i) => (2 * Math.PI * i) / points);
    this.bitReversed = new Uint16Array(points);
    for (let i = 1; i < points; i++) {
      this.bitReversed[i] = (this.bitReversed[i >> 1] >> 1) | (i & 1 ? points / 2 : 0);
    }
  }

  /** Transforms the lines from `start` on. The next call overwrites the result. */
  run(lines: Float64Array, start: number): Float64Array {
    const { size, real, imaginary, folded, samples, twiddles, bitReversed } = this;
    const half = size >> 1;
    for (let i = 0; i < half; i++) {
      const even = lines[start + 2 * i] / size;
      const odd = lines[start + size - 1 - 2 * i] / size;
      real[bitReversed[i]] = even * twiddles.real[i] - odd * twiddles.imaginary[i];
      imaginary[bitReversed[i]] = even * twiddles.imaginary[i] + odd * twiddles.real[i];
    }
    this.fft();
    for (let i = 0; i < half; i++) {
      folded[2 * i] = real[i] * twiddles.real[i] - imaginary[i] * twiddles.imaginary[i];
      folded[size - 1 - 2 * i] = -real[i] * twiddles.imaginary[i] - imaginary[i] * twiddles.real[i];
    }
    for (let i = 0; i < half; i++) {
      samples[i] = folded[half + i];
      samples[size - 1 - i] = -folded[half + i];
      samples[size + half - 1 - i] = samples[size + half + i] = -folded[i];
    }
    return samples;
  }

  private fft(): void {
    const { real, imaginary, roots } = this;
    const points = real.length;
    for (let span = 1, stride = points >> 1; span < points; span *= 2, stride >>= 1) {
      for (let offset = 0; offset < span; offset++) {
        const rootReal = roots.real[offset * stride];
        const rootImaginary = roots.imaginary[offset * stride];
        for (let low = offset; low < points; low += 2 * span) {
          const high = low + span;
          const turnedReal = real[high] * rootReal - imaginary[high] * rootImaginary;
          const turnedImaginary = real[high] * rootImaginary + imaginary[high] * rootReal;
          real[high] = real[low] - turnedReal;
          imaginary[high] = imaginary[low] - turnedImaginary;
          real[low] += turnedReal;
          imaginary[low] += turnedImaginary;
        }
      }
    }
  }
}
