import type { EncodedFrame } from '../../codecs/frame-encoder.js';

/** About 9 minutes of G.722, or 30 of Opus. */
const GENERATION_BYTES = 8 * 2 ** 20;

// A stored frame is these words, and then its data.
const CHECK = 0;
const BYTES = 1;
const FIRST_BYTES = 2;
const STATE_BYTES = 3;
const HEADER_WORDS = 4;

function dataWords(frame: EncodedFrame): number {
  return (frame.bytes + frame.stateBytes + 3) >> 2;
}

/** Frames packed into one array, so that storing them makes no garbage. */
class Generation {
  private readonly words: Int32Array;
  private readonly index = new Map<number, number>();
  private used = 0;

  constructor(bytes: number) {
    this.words = new Int32Array(bytes >> 2);
  }

  read(key: number, check: number, out: EncodedFrame): boolean {
    const { words } = this;
    const at = this.index.get(key);
    if (at === undefined || words[at + CHECK] !== check) return false;
    out.bytes = words[at + BYTES];
    out.firstBytes = words[at + FIRST_BYTES];
    out.stateBytes = words[at + STATE_BYTES];
    for (let i = dataWords(out) - 1; i >= 0; i--) out.words[i] = words[at + HEADER_WORDS + i];
    return true;
  }

  /** Returns false if it is full. */
  write(key: number, check: number, frame: EncodedFrame): boolean {
    const { words, used: at } = this;
    if (this.index.has(key)) return true;
    if (at + HEADER_WORDS + dataWords(frame) > words.length) return false;
    words[at + CHECK] = check;
    words[at + BYTES] = frame.bytes;
    words[at + FIRST_BYTES] = frame.firstBytes;
    words[at + STATE_BYTES] = frame.stateBytes;
    for (let i = dataWords(frame) - 1; i >= 0; i--) words[at + HEADER_WORDS + i] = frame.words[i];
    this.index.set(key, at);
    this.used += HEADER_WORDS + dataWords(frame);
    return true;
  }

  clear(): void {
    this.index.clear();
    this.used = 0;
  }
}

/**
 * Encoded frames, found by a 64-bit hash in two halves. When the newer of its two generations is
 * full the older is emptied, so what has been played lately stays.
 */
export class FrameCache {
  private newer: Generation;
  private older: Generation;

  constructor(generationBytes = GENERATION_BYTES) {
    this.newer = new Generation(generationBytes);
    this.older = new Generation(generationBytes);
  }

  /** Fills in all of `out` but its history. */
  read(key: number, check: number, out: EncodedFrame): boolean {
    if (this.newer.read(key, check, out)) return true;
    if (!this.older.read(key, check, out)) return false;
    this.write(key, check, out);
    return true;
  }

  write(key: number, check: number, frame: EncodedFrame): void {
    if (this.newer.write(key, check, frame)) return;
    [this.newer, this.older] = [this.older, this.newer];
    this.newer.clear();
    this.newer.write(key, check, frame);
  }
}
