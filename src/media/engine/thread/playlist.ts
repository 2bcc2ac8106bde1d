import { clamp } from '../../codecs/saturate.js';
import type { PlaybackItem, PlayRules, LoadStatus } from '../messages.js';

export const SAMPLES_PER_MS = 8;
// More items are asked for when less than this is left to play.
const LOW_WATER_SAMPLES = 30_000 * SAMPLES_PER_MS;
// Keeps the arithmetic finite when an offset or a skip is "infinite".
const FARTHEST_SAMPLES = Number.MAX_SAFE_INTEGER;

function lengthOf(item: PlaybackItem): number {
  return item.clip ? item.clip.narrow.length : Math.round(item.silenceMs * SAMPLES_PER_MS);
}

/**
 * The position in a sequence of items that may still be loading, with its offset, repetitions and
 * the pauses between them (RFC 5022 6.1.1). Lengths are in 8 kHz samples.
 */
export class Playlist {
  /** What is due now. Absent at the end, and while the next item is still loading. */
  item: PlaybackItem | undefined;
  /** How far into `item` the playing is, and how much of it is left. */
  position = 0;
  left = 0;
  /** From the start of the sequence. */
  offset: number;
  ended = false;
  /** Whether all its items are loaded, and none is wideband. */
  isNarrow = false;
  private readonly items: PlaybackItem[] = [];
  private total = 0;
  private loadStatus: LoadStatus = 'more';
  private asked = false;
  private started = false;
  /** A skip has led to a place that isn't loaded, and may prove to be past the end. */
  private jumped = false;
  private roundsLeft: number;
  private pauseLeft = 0;
  private readonly pause: PlaybackItem;

  constructor(
    rules: PlayRules,
    private readonly askForItems: () => void,
  ) {
    this.offset = Math.min(Math.round(rules.offsetMs * SAMPLES_PER_MS), FARTHEST_SAMPLES);
    this.roundsLeft = rules.repeat;
    this.pause = { silenceMs: rules.delayMs };
  }

  get failed(): boolean {
    return this.loadStatus === 'failure';
  }

  append(items: PlaybackItem[], loadStatus: LoadStatus): void {
    for (const item of items) {
      this.items.push(item);
      this.total += lengthOf(item);
    }
    this.loadStatus = loadStatus;
    this.isNarrow = loadStatus !== 'more' && !this.items.some(({ clip }) => clip?.wide);
    this.asked = false;
    if (loadStatus === 'end' && !this.started && this.total > 0) this.offset %= this.total;
    this.locate();
  }

  advance(samples: number): void {
    if (this.item === this.pause) this.pauseLeft -= samples;
    else this.offset += samples;
    this.position += samples;
    this.left -= samples;
    if (this.left <= 0) this.locate();
    else if (this.loadStatus === 'more') this.askIfLow();
  }

  /** Jumps, within the sequence's bounds; past its end, nothing more is played (6.4.2). */
  skip(byMs: number): void {
    // Between two rounds the offset stands at the end of the first, which a rewind goes back into.
    if (this.pauseLeft > 0 && byMs >= 0) this.startNextRound();
    this.pauseLeft = 0;
    this.item = undefined;
    this.started = true;
    this.offset = clamp(this.offset + byMs * SAMPLES_PER_MS, 0, FARTHEST_SAMPLES);
    this.jumped = true;
    this.locate();
  }

  private locate(): void {
    if (this.item === this.pause) {
      if (this.pauseLeft > 0) return;
      this.startNextRound();
    }
    this.item = undefined;
    this.askIfLow();
    let start = 0;
    for (const item of this.items) {
      const length = lengthOf(item);
      // Less than one sample, left over by a change of speed, is not worth playing.
      if (this.offset <= start + length - 1) {
        this.started = true;
        this.jumped = false;
        return this.select(item, Math.max(0, this.offset - start), length);
      }
      start += length;
    }
    if (this.loadStatus !== 'more') this.endRound();
  }

  private select(item: PlaybackItem, position: number, length: number): void {
    this.item = item;
    this.position = position;
    this.left = length - position;
  }

  private endRound(): void {
    this.offset = this.total;
    this.ended = this.roundsLeft <= 1 || this.jumped || this.failed || this.total === 0;
    if (this.ended) return;
    this.pauseLeft = lengthOf(this.pause);
    this.select(this.pause, 0, this.pauseLeft);
    if (this.pauseLeft === 0) this.locate();
  }

  private startNextRound(): void {
    this.roundsLeft--;
    this.pauseLeft = 0;
    this.offset = 0;
    this.item = undefined;
  }

  private askIfLow(): void {
    if (this.asked || this.loadStatus !== 'more' || this.total - this.offset > LOW_WATER_SAMPLES)
      return;
    this.asked = true;
    this.askForItems();
  }
}
