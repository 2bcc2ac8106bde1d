import { hasVersion2, isRtcp, payloadStart, read16, read32, sequenceLead } from '../packet.js';
import type { Hmac } from './hmac.js';
import type { KeyStream } from './key-stream.js';
import { isFresh, markSeen, newWindow, type ReplayWindow } from './replay-window.js';
import { CONTROL_TAG_BYTES, type MasterKey, MAX_SRTP_BYTES, TAG_BYTES } from './suites.js';
import { CONTROL_HEADER_BYTES, ENCRYPTED_BIT, INDEX_BYTES, SEQUENCES } from './transform.js';
import { type SrtpTransform, transformFor } from './transform.js';

/** SSRCs for one key. More are rejected, because evicting one would allow replays of it. */
export const MAX_SOURCES = 256;
const REFUSED = -1;

/** Plain data: it crosses threads. Only an authentic packet changes it. */
export interface DecryptorState {
  key: MasterKey;
  media: Map<number, ReplayWindow>;
  control: Map<number, ReplayWindow>;
  /** The rollover counts at which a new SSRC may begin. */
  firstRollovers: number[];
}

/** Checks and decrypts the peer's packets. */
export class SrtpDecryptor {
  // Those of SRTP are held directly, which spares each packet a cache miss.
  private readonly keyStream: KeyStream;
  private readonly hmac: Hmac;
  private readonly control: SrtpTransform;
  private readonly tagBytes: number;
  private readonly mediaTrailerBytes: number;
  private readonly controlTrailerBytes: number;
  /** The entry of `state.media` for the latest packet, as a look-up costs more than the AES. */
  private latestSsrc = 0;
  private latestWindow: ReplayWindow | undefined = undefined;

  constructor(readonly state: DecryptorState) {
    const { key } = state;
    ({ keyStream: this.keyStream, hmac: this.hmac } = transformFor(key, 'media'));
    this.control = transformFor(key, 'control');
    this.tagBytes = TAG_BYTES[key.suite];
    this.mediaTrailerBytes = key.mkiBytes + this.tagBytes;
    this.controlTrailerBytes = INDEX_BYTES + key.mkiBytes + CONTROL_TAG_BYTES;
  }

  /**
   * A new key starts the rollover count at 0 (RFC 4568 6.4), or at 1 if the packets before a wrap
   * were lost. Some peers count on from the `former` key instead (RFC 3711 3.3.1).
   */
  static forKey(key: MasterKey, former?: SrtpDecryptor): SrtpDecryptor {
    const indexes = [...(former?.state.media.values() ?? [])].map(({ highest }) => highest);
    const reached = Math.floor(Math.max(0, ...indexes) / SEQUENCES);
    // If the former key saw no packets, as during a hold, inherit its candidate rollover counts.
    const inherited = indexes.length === 0 ? (former?.state.firstRollovers ?? []) : [];
    const firstRollovers = [...new Set([0, 1, reached, reached + 1, ...inherited])];
    return new SrtpDecryptor({ key, media: new Map(), control: new Map(), firstRollovers });
  }

  prefetch(): number {
    return this.keyStream.prefetch() ^ this.hmac.prefetch() ^ (this.latestWindow?.highest ?? 0);
  }

  /** Whether `unprotect` would take the packet. Changes nothing. */
  isAuthentic(packet: Uint8Array, bytes: number): boolean {
    return this.indexOf(packet, bytes) !== REFUSED;
  }

  /** Decrypts SRTP or SRTCP in place and returns its length; or leaves it alone and returns 0. */
  unprotect(packet: Uint8Array, bytes: number): number {
    const index = this.indexOf(packet, bytes);
    if (index === REFUSED) return 0;
    if (isRtcp(packet)) {
      const end = bytes - this.controlTrailerBytes;
      const ssrc = read32(packet, 4);
      markSeen(windowFor(this.state.control, ssrc, index), index);
      if (read32(packet, end) & ENCRYPTED_BIT) {
        this.control.keyStream.apply(packet, CONTROL_HEADER_BYTES, end, ssrc, index);
      }
      return end;
    }
    const end = bytes - this.mediaTrailerBytes;
    const ssrc = read32(packet, 8);
    if (!this.latestWindow || ssrc !== this.latestSsrc) {
      this.latestSsrc = ssrc;
      this.latestWindow = windowFor(this.state.media, ssrc, index);
    }
    markSeen(this.latestWindow, index);
    this.keyStream.apply(packet, payloadStart(packet, end), end, ssrc, index);
    return end;
  }

  private indexOf(packet: Uint8Array, bytes: number): number {
    if (bytes < 2 || bytes > MAX_SRTP_BYTES || !hasVersion2(packet, 0)) return REFUSED;
    return isRtcp(packet) ? this.controlIndexOf(packet, bytes) : this.mediaIndexOf(packet, bytes);
  }

  private mediaIndexOf(packet: Uint8Array, bytes: number): number {
    const end = bytes - this.mediaTrailerBytes;
    if (payloadStart(packet, end) > end) return REFUSED;
    const ssrc = read32(packet, 8);
    const sequence = read16(packet, 2);
    const window = (ssrc === this.latestSsrc && this.latestWindow) || this.state.media.get(ssrc);
    if (window) {
      const index = window.highest + sequenceLead(sequence, window.highest);
      const taken = isFresh(window, index) && this.isSigned(packet, bytes, (index / SEQUENCES) | 0);
      return taken ? index : REFUSED;
    }
    const { media, firstRollovers } = this.state;
    if (media.size >= MAX_SOURCES) return REFUSED;
    for (const rollovers of firstRollovers) {
      if (this.isSigned(packet, bytes, rollovers)) return rollovers * SEQUENCES + sequence;
    }
    return REFUSED;
  }

  private isSigned(packet: Uint8Array, bytes: number, rollovers: number): boolean {
    const tag = this.hmac.sign(packet, bytes - this.mediaTrailerBytes, rollovers);
    return endsWith(packet, bytes, tag, this.tagBytes);
  }

  private controlIndexOf(packet: Uint8Array, bytes: number): number {
    const end = bytes - this.controlTrailerBytes;
    if (end < CONTROL_HEADER_BYTES) return REFUSED;
    const { control } = this.state;
    const word = read32(packet, end);
    const index = word & ~ENCRYPTED_BIT;
    const window = control.get(read32(packet, 4));
    if (window ? !isFresh(window, index) : control.size >= MAX_SOURCES) return REFUSED;
    const tag = this.control.hmac.sign(packet, end, word);
    return endsWith(packet, bytes, tag, CONTROL_TAG_BYTES) ? index : REFUSED;
  }
}

/** Takes the same time wherever the tags differ. */
function endsWith(packet: Uint8Array, bytes: number, tag: Uint8Array, tagBytes: number): boolean {
  let difference = 0;
  for (let i = 0; i < tagBytes; i++) difference |= tag[i] ^ packet[bytes - tagBytes + i];
  return difference === 0;
}

function windowFor(windows: Map<number, ReplayWindow>, ssrc: number, index: number): ReplayWindow {
  let window = windows.get(ssrc);
  if (!window) windows.set(ssrc, (window = newWindow(index)));
  return window;
}
