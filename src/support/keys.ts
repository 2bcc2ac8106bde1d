/** The telephone keys, each at the index of its RFC 4733 event code. */
export const KEYS = '0123456789*#ABCD';

/** Told of each press once at its start and once at its end. A key is one character of `KEYS`. */
export interface KeyListener {
  keyDown(key: string): void;
  keyUp(key: string, durationMs: number): void;
}
