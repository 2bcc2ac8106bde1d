import { type KeyPress, MAX_DIGITS } from './matcher.js';

/** How long after a key's release the same press may still arrive by another route. */
export const REPEAT_LAG_MS = 600;

export interface BufferedKey extends KeyPress {
  /** By `performance.now()`. Absent while the key is down. */
  releasedAtMs?: number;
}

export const isDown = (press: BufferedKey | undefined): boolean =>
  press !== undefined && press.releasedAtMs === undefined;

/** What is left of a wait that starts at the release of `press`; negative once it is over. */
export function timeLeftMs({ releasedAtMs }: BufferedKey, waitMs: number): number {
  return releasedAtMs === undefined ? waitMs : releasedAtMs + waitMs - performance.now();
}

/** The quarantine buffer of RFC 5022 6.4.1: keys that no request has taken yet, oldest first. */
export class KeyBuffer {
  /** The last key pressed, whether or not a request has taken it. */
  latest: BufferedKey | undefined;
  private keys: BufferedKey[] = [];
  private readonly lastPressOf: Record<string, BufferedKey> = {};
  private unwanted: { key: string; after: BufferedKey; withinMs: number } | undefined;

  get first(): BufferedKey | undefined {
    return this.keys.at(0);
  }

  get all(): readonly BufferedKey[] {
    return this.keys;
  }

  /** When it is full the oldest key goes, as the least likely to be meant for what comes next. */
  add(press: BufferedKey): void {
    const { unwanted } = this;
    this.unwanted = undefined;
    this.latest = this.lastPressOf[press.key] = press;
    if (unwanted?.key === press.key && timeLeftMs(unwanted.after, unwanted.withinMs) > 0) return;
    if (this.keys.push(press) > MAX_DIGITS) this.keys.shift();
  }

  /** Removes and returns the keys that `wanted` picks; by default, all. */
  take(wanted: (key: BufferedKey, index: number) => boolean = () => true): BufferedKey[] {
    const taken = this.keys.filter(wanted);
    this.keys = this.keys.filter((key) => !taken.includes(key));
    return taken;
  }

  dropFirst(): void {
    this.keys.shift();
  }

  /** Drops the next key if it is `key`, and is here already or comes within the time. */
  dropIfNext(key: string, withinMs: number): void {
    if (this.first?.key === key) this.dropFirst();
    else if (!this.first && this.latest) this.unwanted = { key, after: this.latest, withinMs };
  }

  putBack(presses: BufferedKey[]): void {
    this.keys.unshift(...presses);
  }

  /**
   * For each key, the time for which a new press could be a repeat (by INFO) of one already taken,
   * or a return key that `dropIfNext` awaits. Such a press must not stop a recording.
   */
  lateKeysMs(): Record<string, number> {
    const { unwanted } = this;
    const lateMs: Record<string, number> = {};
    for (const press of Object.values(this.lastPressOf)) {
      lateMs[press.key] = timeLeftMs(press, REPEAT_LAG_MS);
    }
    if (unwanted) {
      const { key, after, withinMs } = unwanted;
      // The time can't be known while the key before it is down.
      lateMs[key] = isDown(after) ? Infinity : timeLeftMs(after, withinMs);
    }
    return lateMs;
  }
}
