import { type UdpPeer, samePeer } from '../sockets/socket.js';

/** A source that has sent nothing for this long has paused. Opus under DTX sends every 400 ms. */
export const PAUSE_MS = 500;
/** When a peer changes its port, the old and the new stream overlap for less than this. */
const OVERLAP_MS = 1000;
/**
 * Once the selected source has been silent this long, a stray stream may be the caller's after all.
 */
const STRAY_PAUSE_MS = 5000;
/** After the SDP's address has changed: how long the new device has to send its first packet. */
const CHANGEOVER_MS = 10_000;
const MAX_REJECTED_SOURCES = 8;

/** How likely a source is to be the caller. A higher rank takes the stream from a lower at once. */
enum Rank {
  None,
  /** It had the stream before the SDP's address changed. */
  Former,
  /** It was already sending, and being rejected, before the SDP's address changed. */
  Earlier,
  /** Only when latching. */
  OtherAddress,
  OtherPort,
  /** It had the stream before a pause or a hold. */
  Returning,
  /** The address and port in the SDP. */
  Expected,
}

/** A source whose packets have been dropped. */
interface RejectedSource extends UdpPeer {
  /** When its present run of packets began, and when the latest came. */
  sinceMs: number;
  lastMs: number;
  /** It sent at the same time as the selected source, so it is not that source on a new port. */
  isStray: boolean;
}

/**
 * Decides which one source a media port listens to. The SDP says only where the peer receives
 * (RFC 3264 5.1), and behind an SBC every call has the same address. Plain data: it crosses threads.
 */
export class SourceAddressSelector {
  /** Absent until a packet has been admitted. */
  source: UdpPeer | undefined = undefined;
  expected: UdpPeer | undefined = undefined;
  hasHeardExpected = false;
  returning: UdpPeer | undefined = undefined;
  rejectedSources: RejectedSource[] = [];
  changeover: { atMs: number; former: UdpPeer | undefined; earlier: UdpPeer[] } | undefined =
    undefined;

  /** With `latch`, a source may have any address, and keeps the stream through its pauses. */
  constructor(readonly latch: boolean) {}

  /** Takes the address of each offer or answer. Returns whether it is a new one. */
  expect(address: UdpPeer, nowMs: number): boolean {
    if (samePeer(address, this.expected)) return false;
    const former = this.source ?? this.returning ?? this.expected;
    if (former) this.changeover = { atMs: nowMs, former, earlier: this.rejectedSources };
    this.expected = address;
    this.source = this.returning = undefined;
    this.hasHeardExpected = false;
    this.rejectedSources = [];
    return true;
  }

  /**
   * Lets the peer continue from another port. Its last source still has priority, if it sends
   * again.
   */
  reopen(): void {
    this.returning = this.source ?? this.returning;
    this.source = undefined;
  }

  /**
   * Judges a packet that is not from `source`, which was last heard at `heardMs` and may be silent
   * for `pauseMs`. If the packet is admitted, its sender has become `source`.
   */
  admits(from: UdpPeer, heardMs: number, nowMs: number, pauseMs: number): boolean {
    const rank = this.rankOf(from, nowMs);
    if (rank === Rank.None) return false;
    if (rank < Rank.Returning && this.mustWait(from, rank, heardMs, nowMs)) return false;
    const held = this.source ? this.rankOf(this.source, nowMs) : Rank.None;
    if (rank <= held) {
      const isSettled = held > Rank.Earlier;
      if (nowMs - heardMs < pauseMs || (this.latch && isSettled)) return false;
      if (isSettled) this.returning = this.source;
    }
    this.source = from;
    this.hasHeardExpected ||= rank === Rank.Expected;
    this.rejectedSources = this.rejectedSources.filter((rejected) => !samePeer(rejected, from));
    return true;
  }

  private rankOf(peer: UdpPeer, nowMs: number): Rank {
    const { expected, changeover } = this;
    if (samePeer(peer, expected)) return Rank.Expected;
    if (samePeer(peer, this.returning)) return Rank.Returning;
    const hasAddress = peer.address === expected?.address;
    if (!hasAddress && !this.latch) return Rank.None;
    if (changeover && nowMs - changeover.atMs < CHANGEOVER_MS) {
      if (samePeer(peer, changeover.former)) return Rank.Former;
      if (changeover.earlier.some((each) => samePeer(peer, each))) return Rank.Earlier;
    }
    return hasAddress ? Rank.OtherPort : Rank.OtherAddress;
  }

  /**
   * Records a candidate source. True for a stray, and for late packets from before a change of
   * address.
   */
  private mustWait(from: UdpPeer, rank: Rank, heardMs: number, nowMs: number): boolean {
    let rejected = this.rejectedSources.find((each) => samePeer(each, from));
    if (!rejected) {
      rejected = { ...from, sinceMs: nowMs, lastMs: nowMs, isStray: false };
      if (this.rejectedSources.push(rejected) > MAX_REJECTED_SOURCES) this.rejectedSources.shift();
    }
    if (nowMs - rejected.lastMs > PAUSE_MS) rejected.sinceMs = nowMs;
    rejected.lastMs = nowMs;
    rejected.isStray ||= this.source !== undefined && heardMs - rejected.sinceMs > OVERLAP_MS;
    if (rejected.isStray) return this.hasHeardExpected || nowMs - heardMs < STRAY_PAUSE_MS;
    return rank <= Rank.Earlier && nowMs - this.changeover!.atMs < PAUSE_MS;
  }
}
