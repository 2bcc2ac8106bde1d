import { REPEAT_LAG_MS } from './key-buffer.js';

export type KeyRoute = 'info' | 'media';

const MAX_UNPAIRED = 16;

/** Pairs a key in an INFO with the same press in the media, for gateways that send both. */
export class RepeatedPresses {
  /** Presses that have come by one route only, oldest first. */
  private unpaired: { key: string; route: KeyRoute; untilMs: number }[] = [];

  /** Takes note of a press, and returns whether the other route has brought it already. */
  isRepeat(key: string, route: KeyRoute): boolean {
    const nowMs = performance.now();
    this.unpaired = this.unpaired.filter(({ untilMs }) => nowMs <= untilMs).slice(-MAX_UNPAIRED);
    const twin = this.unpaired.findIndex((each) => each.key === key && each.route !== route);
    if (twin >= 0) this.unpaired.splice(twin, 1);
    else
      this.unpaired.push({
        key,
        route,
        untilMs: route === 'info' ? nowMs + REPEAT_LAG_MS : Infinity,
      });
    return twin >= 0;
  }

  /** A gateway may send its INFO only when the key in the media is released. */
  released(): void {
    for (const press of this.unpaired) {
      if (press.untilMs === Infinity) press.untilMs = performance.now() + REPEAT_LAG_MS;
    }
  }
}
