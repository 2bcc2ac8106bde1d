import type { KeyPress } from '../grammar/collector.js';
import { MAX_DIGITS } from '../grammar/grammar.js';

export interface BufferedKey extends KeyPress {
  /** Still down. */
  held: boolean;
}

/** The quarantine buffer of RFC 5022 6.4.1: keys that no request has taken yet, oldest first. */
export class KeyBuffer {
  private keys: BufferedKey[] = [];

  get first(): BufferedKey | undefined {
    return this.keys.at(0);
  }

  /** When it is full the oldest key goes, as the least likely to be meant for what comes next. */
  add(key: BufferedKey): void {
    if (this.keys.push(key) > MAX_DIGITS) this.keys.shift();
  }

  /** Removes and returns the keys that `wanted` picks; by default, all. */
  take(wanted: (key: BufferedKey) => boolean = () => true): BufferedKey[] {
    const taken = this.keys.filter(wanted);
    this.keys = this.keys.filter((key) => !taken.includes(key));
    return taken;
  }

  dropFirst(): void {
    this.keys.shift();
  }

  putBack(presses: KeyPress[]): void {
    this.keys.unshift(...presses.map((press) => ({ ...press, held: false })));
  }
}
