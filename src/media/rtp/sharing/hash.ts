/** One step of a 32-bit hash. Each `factor` gives another hash. */
export function mix(hash: number, word: number, factor = 0x2c1b3c6d): number {
  const product = Math.imul(hash ^ word, factor);
  return product ^ (product >>> 15);
}

const CHECK_FACTOR = 0x297a2d39;

/** A 64-bit hash, in two halves, of all that an encoded frame depends on. */
export class FrameHash {
  key = 0;
  check = 0;

  set(formatId: number, history: number, samples: Int16Array): void {
    // V8 checks a declared function at every call, and a constant only once.
    const step = mix;
    let key = step(history, formatId);
    let check = step(~history, formatId << 16, CHECK_FACTOR);
    for (let i = 0; i < samples.length; i += 2) {
      const word = (samples[i] << 16) ^ samples[i + 1];
      key = step(key, word);
      check = step(check, word, CHECK_FACTOR);
    }
    this.key = key;
    this.check = check;
  }
}
