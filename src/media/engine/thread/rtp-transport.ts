import { hasVersion2, isRtcp, read32, type PacketSender } from '../../rtp/packet.js';
import { SrtpSession } from '../../rtp/srtp/srtp-session.js';
import type { TransportState, TransportConfig } from '../messages.js';
import {
  type MediaSocket,
  type PacketReceiver,
  type UdpPeer,
  samePeer,
} from '../sockets/socket.js';
import { PAUSE_MS, SourceAddressSelector } from './source-address-selector.js';

export type Sockets = [media: MediaSocket, control: MediaSocket];

/** What a transport needs of the RTP session on it. */
export interface SsrcHolder {
  readonly ssrc: number;
  /** Absent until the peer has sent media. */
  readonly peerSsrc: number | undefined;
  changeSsrc(): void;
}

const SHORTEST_RTCP_BYTES = 8;

function looksLikeRtp(packet: Uint8Array, bytes: number): boolean {
  return bytes >= SHORTEST_RTCP_BYTES && hasVersion2(packet, 0);
}

/** UDPTL begins with its sequence number, which is seldom so high as to pass for an RTP header. */
function looksLikeUdptl(packet: Uint8Array, bytes: number): boolean {
  return bytes > 2 && (packet[0] & 0xee) !== 0x80;
}

/** The RTP and RTCP ports of one medium, with their peer and their encryption. */
export abstract class RtpTransport implements PacketSender, PacketReceiver {
  nowMs = 0;
  /** When a packet last came from the selected source. */
  private sourceHeardMs = 0;
  /** Set while the stream is encrypted. */
  protected srtp: SrtpSession | undefined = undefined;
  protected readonly media: MediaSocket;
  private readonly control: MediaSocket;
  protected rtcpMux = false;
  /**
   * Kept while the stream is unencrypted, so that a key which returns continues with its counters.
   */
  private lastSrtp: SrtpSession | undefined = undefined;
  private negotiated: TransportConfig | undefined;
  private readonly selector: SourceAddressSelector;
  /** Where the peer's RTCP comes from, once that has been latched on to. */
  private controlSource: UdpPeer | undefined;
  private readonly controlReceiver: PacketReceiver = {
    admits: (from, packet, bytes) => this.admitsOnControlPort(from, packet, bytes),
    receive: (packet, bytes) => {
      if (isRtcp(packet)) this.decrypt(packet, bytes, this.nowMs - this.control.waitedMs());
    },
  };

  constructor(
    sockets: Sockets,
    private readonly latch: boolean,
    migrated: TransportState | undefined,
  ) {
    this.media = sockets[0];
    this.control = sockets[1];
    this.selector = Object.assign(new SourceAddressSelector(latch), migrated?.selector);
    this.negotiated = migrated?.negotiated;
    this.controlSource = migrated?.controlSource;
    this.lastSrtp = migrated?.srtp && new SrtpSession(migrated.srtp);
  }

  receive(packet: Uint8Array, bytes: number): void {
    this.sourceHeardMs = this.nowMs;
    this.decrypt(packet, bytes, this.nowMs);
  }

  admits(from: UdpPeer, packet: Uint8Array, bytes: number): boolean {
    const { selector, negotiated, nowMs } = this;
    if (!negotiated?.remote || !this.isMedia(packet, bytes)) return false;
    // RTCP is too infrequent to select a source by. It is still read, because some peers send
    // nothing else.
    if (!negotiated.t38 && isRtcp(packet) && (selector.source || !this.latch)) {
      if (this.isPeersReport(from, selector.expected, packet, bytes)) {
        this.decrypt(packet, bytes, nowMs);
      }
      return false;
    }
    // A fax machine is silent while the other side sends, so on T.38 no pause frees the stream for
    // another source.
    if (!selector.admits(from, this.sourceHeardMs, nowMs, negotiated.t38 ? Infinity : PAUSE_MS)) {
      return false;
    }
    if (this.latch) this.media.setPeer(from);
    this.media.setSource(from);
    this.sourceChanged(from);
    return true;
  }

  sendMedia(packet: Uint8Array, bytes: number): void {
    this.media.send(packet, this.srtp ? this.srtp.protectMedia(packet, bytes) : bytes);
  }

  sendControl(packet: Uint8Array, bytes: number): void {
    const length = this.srtp ? this.srtp.protectControl(packet, bytes) : bytes;
    (this.rtcpMux ? this.media : this.control).send(packet, length);
  }

  /** Absent until the first offer and answer are complete. */
  protected abstract get rtpSession(): SsrcHolder | undefined;

  /** Gets each admitted packet, decrypted. */
  protected abstract receivePlain(packet: Uint8Array, bytes: number, arrivedMs: number): void;

  protected abstract sourceChanged(source: UdpPeer): void;

  /** Where media is sent, if anywhere. */
  protected get destination(): UdpPeer | undefined {
    const { source, returning, expected } = this.selector;
    return (
      this.negotiated?.remote && ((this.latch ? (source ?? returning) : undefined) ?? expected)
    );
  }

  protected pollControl(): void {
    this.control.poll(this.controlReceiver);
  }

  /** Applies an offer and answer. Call it before reconfiguring the session. */
  protected applyConfig(negotiated: TransportConfig): void {
    const { selector, nowMs, negotiated: former } = this;
    const { remote, srtp: keys } = negotiated;
    this.negotiated = negotiated;
    this.rtcpMux = negotiated.rtcpMux;

    const moved =
      !!remote && selector.expect({ address: remote.address, port: remote.port }, nowMs);
    // The source port may change: a NAT drops its binding during a long hold, and some gateways
    // send T.38 from another socket.
    const reopens =
      (isSendrecv(negotiated) && !isSendrecv(former)) || !negotiated.t38 !== !former?.t38;
    if (reopens) selector.reopen();
    if (moved || reopens || !this.sourceHeardMs) this.sourceHeardMs = nowMs;
    if (moved) this.controlSource = undefined;
    this.media.setPeer(this.destination);
    this.media.setSource(remote && selector.source);
    this.control.setPeer(remote && (this.controlSource ?? this.expectedControl));

    if (keys) this.lastSrtp ??= new SrtpSession(keys);
    const srtp = (this.srtp = keys && this.lastSrtp);
    if (!keys || !srtp) return;
    // After a new key or address, one peer starts its rollover count again (RFC 4568 7.1.4) and
    // another keeps it (RFC 3711 3.3.1). Under a new SSRC, both count from 0.
    const { hasRolledOver } = srtp;
    if ((srtp.rekey(keys, nowMs) || moved) && hasRolledOver) this.rtpSession?.changeSsrc();
  }

  /** For a move to another thread. Nothing may be sent afterwards, or SRTP would reuse an index. */
  protected saveTransport(): TransportState {
    const { selector, negotiated, controlSource } = this;
    return { srtp: this.lastSrtp?.exportState(), selector, negotiated, controlSource };
  }

  protected async closePorts(): Promise<void> {
    await Promise.all([this.media.close(), this.control.close()]);
  }

  private get expectedControl(): UdpPeer | undefined {
    const remote = this.negotiated?.remote;
    return remote && { address: remote.rtcpAddress, port: remote.rtcpPort };
  }

  private decrypt(packet: Uint8Array, bytes: number, arrivedMs: number): void {
    const length = this.srtp ? this.srtp.unprotect(packet, bytes, this.nowMs) : bytes;
    if (length > 0) this.receivePlain(packet, length, arrivedMs);
  }

  /** Keep-alives, forgeries and late packets of the previous stream must not select a source. */
  private isMedia(packet: Uint8Array, bytes: number): boolean {
    if (this.negotiated?.t38) return looksLikeUdptl(packet, bytes);
    return this.srtp?.isAuthentic(packet, bytes) ?? looksLikeRtp(packet, bytes);
  }

  private admitsOnControlPort(from: UdpPeer, packet: Uint8Array, bytes: number): boolean {
    if (!isRtcp(packet) || !this.isMedia(packet, bytes)) return false;
    if (!this.isPeersReport(from, this.expectedControl, packet, bytes)) return false;
    if (this.latch) this.control.setPeer((this.controlSource = from));
    return true;
  }

  /**
   * Unencrypted RTCP from another address than `expected` must carry the peer's SSRC, or report on
   * ours.
   */
  private isPeersReport(
    from: UdpPeer,
    expected: UdpPeer | undefined,
    packet: Uint8Array,
    bytes: number,
  ): boolean {
    const { rtpSession } = this;
    if (samePeer(from, expected)) return true;
    if (!rtpSession || (!this.latch && from.address !== expected?.address)) return false;
    if (this.srtp || read32(packet, 4) === rtpSession.peerSsrc) return true;
    for (let at = SHORTEST_RTCP_BYTES; at + 4 <= bytes; at += 4) {
      if (read32(packet, at) === rtpSession.ssrc) return true;
    }
    return rtpSession.peerSsrc === undefined && !this.controlSource;
  }
}

function isSendrecv(negotiated: TransportConfig | undefined): boolean {
  return !!negotiated?.remote && negotiated.send && negotiated.receive;
}
