/** How far behind the newest a packet may come (RFC 3711 3.3.2). */
export const WINDOW_PACKETS = 128;

/** The packets accepted from one SSRC. Plain data: it crosses threads. */
export interface ReplayWindow {
  highest: number;
  // A ring of bits, by packet index. An array would cost each packet cache misses.
  seen0: number;
  seen1: number;
  seen2: number;
  seen3: number;
}

export function newWindow(index: number): ReplayWindow {
  return { highest: index, seen0: 0, seen1: 0, seen2: 0, seen3: 0 };
}

function wordOf(window: ReplayWindow, index: number): number {
  if (index & 64) return index & 32 ? window.seen3 : window.seen2;
  return index & 32 ? window.seen1 : window.seen0;
}

function setSeen(window: ReplayWindow, index: number, seen: boolean): void {
  const bit = 1 << (index & 31);
  const word = seen ? wordOf(window, index) | bit : wordOf(window, index) & ~bit;
  const position = (index >> 5) & 3;
  if (position === 0) window.seen0 = word;
  else if (position === 1) window.seen1 = word;
  else if (position === 2) window.seen2 = word;
  else window.seen3 = word;
}

export function isFresh(window: ReplayWindow, index: number): boolean {
  if (index > window.highest) return true;
  if (index < 0 || index <= window.highest - WINDOW_PACKETS) return false;
  return (wordOf(window, index) & (1 << (index & 31))) === 0;
}

export function markSeen(window: ReplayWindow, index: number): void {
  const { highest } = window;
  for (let skipped = Math.max(highest + 1, index - WINDOW_PACKETS); skipped < index; skipped++) {
    setSeen(window, skipped, false);
  }
  setSeen(window, index, true);
  if (index > highest) window.highest = index;
}
