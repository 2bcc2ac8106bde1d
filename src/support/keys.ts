/** The DTMF keys, each at the index of its RFC 4733 event code. */
export const KEYS = '0123456789*#ABCD';

/**
 * Called once at the start and once at the end of each DTMF press. A key is one character of
 * `KEYS`.
 */
export interface KeyListener {
  keyDown(key: string): void;
  keyUp(key: string, durationMs: number): void;
}
