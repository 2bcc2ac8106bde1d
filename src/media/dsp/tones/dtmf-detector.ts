import type { KeyListener } from '../../../support/keys.js';
import { BLOCK_SAMPLES, isKey, mayBeKey, strongest, strongestKey } from './dtmf-checks.js';
import { KEYPAD, NO_KEY } from './keypad.js';
import { fit } from './sine-fit.js';
import type { ToneEstimate } from './tone-estimate.js';

const BLOCK_MS = 10;
/** A tone of 40 ms fills three blocks wherever it starts, and one of 23 ms never does. */
const BLOCKS_TO_PRESS = 3;
/** A pause of 40 ms spoils four blocks, and a lost frame three at most. */
const BLOCKS_TO_RELEASE = 4;
/** A leg that has moved to another thread has no audio until its jitter buffer fills again. */
const BLOCKS_TO_RELEASE_AFTER_MOVE = 10;
/**
 * A digit stays pressed, whatever else is sounding, while its tones keep this share of their power.
 */
const HOLDING_SHARE = 0.5;

/** A DTMF tone in progress, as plain data that can move to another thread. */
export interface HeldTone {
  keyIndex: number;
  power: number;
  blocks: number;
}

/** Detects DTMF digits in audio, in blocks of 10 ms. */
export class DtmfDetector {
  /** The `KEYPAD` index of the key that is down. */
  pressed = NO_KEY;
  /**
   * The `KEYPAD` index of the key that dominated the last block, and for how many blocks in a row.
   */
  candidate = NO_KEY;
  candidateBlocks = 0;
  private pressedPower = 0;
  private pressedBlocks = 0;
  private missedBlocks = 0;
  private blocksToRelease = BLOCKS_TO_RELEASE;

  constructor(private readonly listener: KeyListener) {}

  get held(): HeldTone | undefined {
    if (this.pressed === NO_KEY) return undefined;
    return { keyIndex: this.pressed, power: this.pressedPower, blocks: this.pressedBlocks };
  }

  /** Continues a press that another detector has already reported. */
  resume({ keyIndex, power, blocks }: HeldTone): void {
    this.pressed = keyIndex;
    this.pressedPower = power;
    this.pressedBlocks = blocks;
    this.blocksToRelease = BLOCKS_TO_RELEASE_AFTER_MOVE;
  }

  /** Processes the block at `from`. `pcm` also holds the two blocks before it. */
  process(pcm: Int16Array, from: number, estimate: ToneEstimate): void {
    const isIdle = this.pressed === NO_KEY && this.candidate === NO_KEY;
    if (isIdle && !mayBeKey(estimate)) return this.miss();
    const keyIndex = strongestKey(pcm, from);
    const holds = strongest.isDominant || strongest.power > HOLDING_SHARE * this.pressedPower;
    if (keyIndex === this.pressed && holds) {
      this.pressedBlocks += this.missedBlocks + 1;
      this.missedBlocks = 0;
      this.blocksToRelease = BLOCKS_TO_RELEASE;
      this.candidate = NO_KEY;
      return;
    }
    if (!strongest.isDominant) return this.miss();

    this.countMiss();
    this.candidateBlocks = keyIndex === this.candidate ? this.candidateBlocks + 1 : 1;
    this.candidate = keyIndex;
    // One block early: noise may have hidden the first block from the cheap checks, and the exact
    // check covers it.
    if (this.candidateBlocks < BLOCKS_TO_PRESS - 1) return;
    const samples = BLOCKS_TO_PRESS * BLOCK_SAMPLES;
    if (isKey(keyIndex, pcm, from + BLOCK_SAMPLES - samples, samples)) this.press();
  }

  /** Call it in place of `process` for a block with no DTMF. */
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
