import { SrtpEncryptor, type EncryptorState } from './encryptor.js';
import { sameKey, type SrtpKeys } from './suites.js';
import { SEQUENCES } from './transform.js';
import { SrtpDecryptor, type DecryptorState } from './decryptor.js';

/** How long the peer's old key is still accepted after a key change (RFC 4568 7.1.4). */
const OVERLAP_MS = 2000;
/**
 * A peer that joins now may miss this many packets, so a sequence wrap this near counts as passed.
 */
const ROLLOVER_MARGIN = 2048;

/** Written to, so that the compiler keeps the reads of `prefetch`. */
const prefetched = new Int32Array(1);

/** Plain data, with which another thread continues a session. */
export interface SrtpState {
  ours: EncryptorState;
  theirs: DecryptorState;
  former?: { state: DecryptorState; untilMs: number };
}

/** SRTP and SRTCP for both directions of one audio or video stream, across key changes. */
export class SrtpSession {
  private encryptor: SrtpEncryptor;
  private decryptor: SrtpDecryptor;
  private former: { decryptor: SrtpDecryptor; untilMs: number } | undefined;

  constructor(from: SrtpKeys | SrtpState) {
    const { ours, theirs } = from;
    this.encryptor = 'key' in ours ? new SrtpEncryptor(ours) : SrtpEncryptor.forKey(ours);
    this.decryptor = 'key' in theirs ? new SrtpDecryptor(theirs) : SrtpDecryptor.forKey(theirs);
    const former = 'former' in from ? from.former : undefined;
    this.former = former && { decryptor: new SrtpDecryptor(former.state), untilMs: former.untilMs };
  }

  /** Whether our latest SSRC has a rollover count above 0, or is about to. */
  get hasRolledOver(): boolean {
    const index = [...this.encryptor.state.indexes.values()].at(-1) ?? 0;
    return index >= SEQUENCES - ROLLOVER_MARGIN;
  }

  /**
   * Returns whether either key is new. An unchanged key keeps its counters. Never pass a key of
   * ours that was replaced earlier: its key stream would be reused.
   */
  rekey({ ours, theirs }: SrtpKeys, nowMs: number): boolean {
    const { encryptor, decryptor, former } = this;
    const oursIsNew = ours.secret !== encryptor.state.key.secret;
    // The SRTCP index continues across a key change (RFC 3711 3.4).
    if (oursIsNew) this.encryptor = SrtpEncryptor.forKey(ours, encryptor.state.controlIndex);
    if (sameKey(theirs, decryptor.state.key)) return oursIsNew;
    const returns = former && sameKey(theirs, former.decryptor.state.key);
    this.decryptor = returns ? former.decryptor : SrtpDecryptor.forKey(theirs, decryptor);
    this.former = { decryptor, untilMs: nowMs + OVERLAP_MS };
    return true;
  }

  /**
   * Brings its state into the CPU's cache. Done for a batch of legs at once, the cache misses
   * overlap; one at a time, they cost more than the cryptography.
   */
  prefetch(): void {
    prefetched[0] = this.encryptor.prefetch() ^ this.decryptor.prefetch();
  }

  /** Works in place, and returns the new length. `packet` needs 14 bytes to spare. */
  protectMedia(packet: Uint8Array, bytes: number): number {
    return this.encryptor.protectMedia(packet, bytes);
  }

  protectControl(packet: Uint8Array, bytes: number): number {
    return this.encryptor.protectControl(packet, bytes);
  }

  /** Decrypts SRTP or SRTCP in place and returns its length; or 0, if it is forged or replayed. */
  unprotect(packet: Uint8Array, bytes: number, nowMs: number): number {
    const length = this.decryptor.unprotect(packet, bytes);
    const { former } = this;
    if (length > 0 || !former || nowMs >= former.untilMs) return length;
    return former.decryptor.unprotect(packet, bytes);
  }

  /** Whether a packet is new and signed with the peer's present key. Changes nothing. */
  isAuthentic(packet: Uint8Array, bytes: number): boolean {
    return this.decryptor.isAuthentic(packet, bytes);
  }

  /** The state for another thread. Nothing may be sent from this session afterwards. */
  exportState(): SrtpState {
    const { encryptor, decryptor, former } = this;
    return {
      ours: encryptor.state,
      theirs: decryptor.state,
      former: former && { state: former.decryptor.state, untilMs: former.untilMs },
    };
  }
}
