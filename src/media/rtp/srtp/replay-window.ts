/** How far behind the newest a packet may come (RFC 3711 3.3.2). A power of two. */
export const WINDOW_PACKETS = 128;

/** The packets accepted from one SSRC. Plain data: it crosses threads. */
export interface ReplayWindow {
  highest: number;
  /** A ring of bits, by packet index. */
  seen: Uint8Array;
}

export function newWindow(index: number): ReplayWindow {
  return { highest: index, seen: new Uint8Array(WINDOW_PACKETS / 8) };
}

function byteOf(index: number): number {
  return (index & (WINDOW_PACKETS - 1)) >> 3;
}

export function isFresh({ highest, seen }: ReplayWindow, index: number): boolean {
  if (index > highest) return true;
  if (index < 0 || index <= highest - WINDOW_PACKETS) return false;
  return (seen[byteOf(index)] & (1 << (index & 7))) === 0;
}

export function markSeen(window: ReplayWindow, index: number): void {
  const { highest, seen } = window;
  for (let skipped = Math.max(highest + 1, index - WINDOW_PACKETS); skipped < index; skipped++) {
    seen[byteOf(skipped)] &= ~(1 << (skipped & 7));
  }
  seen[byteOf(index)] |= 1 << (index & 7);
  if (index > highest) window.highest = index;
}
