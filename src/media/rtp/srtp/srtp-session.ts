import { Protector, type ProtectorState } from './protector.js';
import { sameKey, type SrtpKeys } from './suites.js';
import { SEQUENCES } from './transform.js';
import { Verifier, type VerifierState } from './verifier.js';

/** How long the peer's old key is still taken, while it changes over (RFC 4568 7.1.4). */
const OVERLAP_MS = 2000;
/** A peer that starts counting now may miss this many packets, and a wrap among them. */
const ROLLOVER_MARGIN = 2048;

/** Plain data, with which another thread continues a session. */
export interface SrtpState {
  ours: ProtectorState;
  theirs: VerifierState;
  former?: { state: VerifierState; untilMs: number };
}

/** Both directions of one stream of any medium, through its changes of key. */
export class SrtpSession {
  private protector: Protector;
  private verifier: Verifier;
  private former: { verifier: Verifier; untilMs: number } | undefined;

  constructor(from: SrtpKeys | SrtpState) {
    const { ours, theirs } = from;
    this.protector = 'key' in ours ? new Protector(ours) : Protector.under(ours);
    this.verifier = 'key' in theirs ? new Verifier(theirs) : Verifier.under(theirs);
    const former = 'former' in from ? from.former : undefined;
    this.former = former && { verifier: new Verifier(former.state), untilMs: former.untilMs };
  }

  /** Whether our latest SSRC has a rollover count above 0, or is about to. */
  get hasRolledOver(): boolean {
    const index = [...this.protector.state.indexes.values()].at(-1) ?? 0;
    return index >= SEQUENCES - ROLLOVER_MARGIN;
  }

  /**
   * Returns whether either key is new. A key that stays keeps its counters. One of ours that has
   * been replaced must never return.
   */
  rekey({ ours, theirs }: SrtpKeys, nowMs: number): boolean {
    const { protector, verifier, former } = this;
    const oursIsNew = ours.secret !== protector.state.key.secret;
    // The SRTCP index outlasts a key (RFC 3711 3.4).
    if (oursIsNew) this.protector = Protector.under(ours, protector.state.controlIndex);
    if (sameKey(theirs, verifier.state.key)) return oursIsNew;
    const returns = former && sameKey(theirs, former.verifier.state.key);
    this.verifier = returns ? former.verifier : Verifier.under(theirs, verifier);
    this.former = { verifier, untilMs: nowMs + OVERLAP_MS };
    return true;
  }

  /** Works in place, and returns the new length. `packet` needs 14 bytes to spare. */
  protectMedia(packet: Uint8Array, bytes: number): number {
    return this.protector.protectMedia(packet, bytes);
  }

  protectControl(packet: Uint8Array, bytes: number): number {
    return this.protector.protectControl(packet, bytes);
  }

  /** Decrypts SRTP or SRTCP in place and returns its length; or 0, if it is forged or replayed. */
  unprotect(packet: Uint8Array, bytes: number, nowMs: number): number {
    const length = this.verifier.unprotect(packet, bytes);
    const { former } = this;
    if (length > 0 || !former || nowMs >= former.untilMs) return length;
    return former.verifier.unprotect(packet, bytes);
  }

  /** Whether a packet is new and signed with the peer's present key. Changes nothing. */
  isAuthentic(packet: Uint8Array, bytes: number): boolean {
    return this.verifier.isAuthentic(packet, bytes);
  }

  /** Nothing may be sent from this session afterwards. */
  carry(): SrtpState {
    const { protector, verifier, former } = this;
    return {
      ours: protector.state,
      theirs: verifier.state,
      former: former && { state: former.verifier.state, untilMs: former.untilMs },
    };
  }
}
