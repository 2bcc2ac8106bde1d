import type { DtmfMergerState, DtmfSource } from '../dtmf-state.js';

// A gateway may send one press both as an event and as a tone. This is how long after the end of
// one the other still counts as that press. It is longer after an event, because the tone waits in
// the jitter buffer.
const SAME_PRESS_MS = { event: 600, tone: 300 };

export interface DtmfListener {
  pressed(key: string, source: DtmfSource): void;
  /** Comes a second time, with the true length, for an event that follows its own tone. */
  released(key: string, durationMs: number): void;
}

/** Merges RFC 4733 events and in-band tones, so that a press sent both ways counts once. */
export class DtmfMerger {
  private readonly eventUntilMs: DtmfMergerState['eventUntilMs'];
  private readonly toneUntilMs: DtmfMergerState['toneUntilMs'];
  private held: DtmfMergerState['held'];

  constructor(
    private readonly listener: DtmfListener,
    carried?: DtmfMergerState,
  ) {
    this.eventUntilMs = new Map(carried?.eventUntilMs);
    this.toneUntilMs = new Map(carried?.toneUntilMs);
    this.held = carried?.held;
  }

  get state(): DtmfMergerState {
    return { eventUntilMs: this.eventUntilMs, toneUntilMs: this.toneUntilMs, held: this.held };
  }

  down(key: string, source: DtmfSource, nowMs: number): void {
    if (source === 'tone') {
      if (nowMs <= (this.eventUntilMs.get(key) ?? -1)) return;
      this.toneUntilMs.set(key, Infinity);
    } else {
      const repeatsTone = nowMs <= (this.toneUntilMs.get(key) ?? -1);
      this.toneUntilMs.delete(key);
      this.eventUntilMs.set(key, Infinity);
      // The event gives the press's real duration; the tone may have been cut short.
      if (repeatsTone) this.held ??= { key, source, sinceMs: nowMs };
      if (repeatsTone && this.held?.key === key) this.held.source = 'event';
      if (repeatsTone) return;
    }
    if (this.held) this.listener.released(this.held.key, nowMs - this.held.sinceMs);
    this.held = { key, source, sinceMs: nowMs };
    this.listener.pressed(key, source);
  }

  up(key: string, source: DtmfSource, durationMs: number, nowMs: number): void {
    const until = source === 'event' ? this.eventUntilMs : this.toneUntilMs;
    if (until.has(key)) until.set(key, nowMs + SAME_PRESS_MS[source]);
    if (this.held?.key !== key || this.held.source !== source) return;
    this.held = undefined;
    this.listener.released(key, durationMs);
  }
}
