import type { KeyListener } from '../../../support/keys.js';
import { BLOCK_SAMPLES, isKey, mayBeKey, strongest, strongestKey } from './key-shape.js';
import { KEYPAD, NO_KEY } from './keypad.js';
import { fit } from './sine-fit.js';
import type { Sketch } from './sketch.js';

const BLOCK_MS = 10;
/** A tone of 40 ms fills three blocks wherever it starts, and one of 23 ms never does. */
const BLOCKS_TO_PRESS = 3;
/** A pause of 40 ms spoils four blocks, and a lost frame three at most. */
const BLOCKS_TO_RELEASE = 4;
/** A leg that has changed threads has no audio until its jitter buffer fills again. */
const BLOCKS_TO_RELEASE_AFTER_MOVE = 10;
/** A key that is down stays down, under any other sound, while it keeps this much of its power. */
const HOLDING_SHARE = 0.5;

/** A tone that is sounding, as plain data. */
export interface HeldTone {
  place: number;
  power: number;
  blocks: number;
}

/** Finds key presses in audio, 10 ms at a time. */
export class KeyDetector {
  /** The place of the key that is down. */
  pressed = NO_KEY;
  /** The place of the key that dominated the last block, and for how many blocks it has. */
  candidate = NO_KEY;
  candidateBlocks = 0;
  private pressedPower = 0;
  private pressedBlocks = 0;
  private missedBlocks = 0;
  private blocksToRelease = BLOCKS_TO_RELEASE;

  constructor(private readonly listener: KeyListener) {}

  get held(): HeldTone | undefined {
    if (this.pressed === NO_KEY) return undefined;
    return { place: this.pressed, power: this.pressedPower, blocks: this.pressedBlocks };
  }

  /** Goes on with a press that another detector has reported. */
  resume({ place, power, blocks }: HeldTone): void {
    this.pressed = place;
    this.pressedPower = power;
    this.pressedBlocks = blocks;
    this.blocksToRelease = BLOCKS_TO_RELEASE_AFTER_MOVE;
  }

  /** Takes the block at `from`. `pcm` also holds the two blocks before it. */
  hear(pcm: Int16Array, from: number, sketch: Sketch): void {
    const isIdle = this.pressed === NO_KEY && this.candidate === NO_KEY;
    if (isIdle && !mayBeKey(sketch)) return this.miss();
    const place = strongestKey(pcm, from);
    const holds = strongest.isDominant || strongest.power > HOLDING_SHARE * this.pressedPower;
    if (place === this.pressed && holds) {
      this.pressedBlocks += this.missedBlocks + 1;
      this.missedBlocks = 0;
      this.blocksToRelease = BLOCKS_TO_RELEASE;
      this.candidate = NO_KEY;
      return;
    }
    if (!strongest.isDominant) return this.miss();

    this.countMiss();
    this.candidateBlocks = place === this.candidate ? this.candidateBlocks + 1 : 1;
    this.candidate = place;
    // The exact test spans all the blocks, so noise may have hidden the first from the cheap ones.
    if (this.candidateBlocks < BLOCKS_TO_PRESS - 1) return;
    const samples = BLOCKS_TO_PRESS * BLOCK_SAMPLES;
    if (isKey(place, pcm, from + BLOCK_SAMPLES - samples, samples)) this.press();
  }

  /** Takes a block that holds no key. */
  miss(): void {
    this.candidate = NO_KEY;
    this.countMiss();
  }

  /** Releases the key that is down, if any. */
  end(): void {
    this.candidate = NO_KEY;
    if (this.pressed !== NO_KEY) this.release();
  }

  private countMiss(): void {
    if (this.pressed !== NO_KEY && ++this.missedBlocks === this.blocksToRelease) this.release();
  }

  private press(): void {
    this.pressedPower = fit.lowPower + fit.highPower;
    if (this.pressed !== NO_KEY) this.release();
    this.pressed = this.candidate;
    this.pressedBlocks = Math.max(this.candidateBlocks, BLOCKS_TO_PRESS);
    this.missedBlocks = 0;
    this.listener.keyDown(KEYPAD[this.pressed]);
  }

  private release(): void {
    const key = KEYPAD[this.pressed];
    this.pressed = NO_KEY;
    this.blocksToRelease = BLOCKS_TO_RELEASE;
    this.listener.keyUp(key, this.pressedBlocks * BLOCK_MS);
  }
}
