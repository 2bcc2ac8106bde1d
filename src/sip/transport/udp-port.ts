import { isIP } from 'node:net';
import { parseDatagram } from '../message/parse.js';
import type { DatagramSocket, Listener, Network, Peer } from './network.js';

const RESCAN_MS = 1000;
/** Loopback addresses that get a socket because a request named them. */
const MAX_LOOPBACK_ALIASES = 32;

export type UdpListener = (bytes: Buffer, source: Peer) => void;

export function isWildcard(address: string): boolean {
  return /^[0.:]+$/.test(address);
}

export function isLoopback(address: string): boolean {
  return address.startsWith('127.') || address === '::1';
}

function hostCalledBy(datagram: Buffer): string | undefined {
  try {
    const message = parseDatagram(datagram)?.message;
    return message?.kind === 'request' ? message.uri.host : undefined;
  } catch {
    return undefined;
  }
}

/**
 * SIP's UDP port. A response must leave from the address that was called (RFC 3581 section 4), but
 * Node can neither read nor set that address on a wildcard socket. So each local address also gets
 * its own socket, which the kernel prefers to the wildcard.
 */
export class UdpPort implements Listener {
  private main!: DatagramSocket;
  private readonly byAddress = new Map<string, DatagramSocket>();
  /** Addresses found after start-up. Each promise resolves when its bind succeeds or fails. */
  private readonly lateBinds = new Map<string, Promise<void>>();
  private aliases = 0;
  private scannedAtMs = -Infinity;
  private closed = false;

  private constructor(
    private readonly network: Network,
    private readonly address: string,
    private readonly listener: UdpListener,
  ) {}

  static async bind(
    network: Network,
    address: string,
    port: number,
    listener: UdpListener,
  ): Promise<UdpPort> {
    const self = new UdpPort(network, address, listener);
    self.main = await network.bindDatagram(address, port, (bytes, from, fromPort) =>
      listener(bytes, { protocol: 'UDP', address: from, port: fromPort }),
    );
    if (!isWildcard(address)) return self;
    // The exclusive bind proved that no other process holds the port. Now bind it again as shared.
    await self.main.close();
    const receive = (bytes: Buffer, from: string, fromPort: number): void =>
      void self.receiveOnWildcard(bytes, { protocol: 'UDP', address: from, port: fromPort });
    self.main = await network.bindDatagram(address, self.port, receive, true);
    await Promise.all(self.interfaceAddresses().map((each) => self.bindAddress(each)));
    return self;
  }

  get port(): number {
    return this.main.port;
  }

  send(bytes: Buffer, peer: Peer, onError?: (error: Error) => void): void {
    const socket = this.byAddress.get(peer.localAddress ?? '') ?? this.main;
    socket.send(bytes, peer.address, peer.port, onError);
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.lateBinds.values());
    await Promise.all([this.main, ...this.byAddress.values()].map(async (each) => each.close()));
  }

  private interfaceAddresses(): string[] {
    // A link-local address can't be bound without its zone, nor named in SIP with it.
    const usable = (each: string): boolean =>
      isIP(each) === 4 || (isIP(this.address) === 6 && !each.startsWith('fe80:'));
    return [...new Set(this.network.interfaceAddresses())].filter(usable);
  }

  private async bindAddress(localAddress: string): Promise<void> {
    const receive = (bytes: Buffer, address: string, port: number): void =>
      this.listener(bytes, { protocol: 'UDP', address, port, localAddress });
    try {
      const socket = await this.network.bindDatagram(localAddress, this.port, receive, true);
      this.byAddress.set(localAddress, socket);
    } catch {
      // The wildcard socket goes on serving that address.
    }
  }

  /**
   * Handles a datagram sent to an address with no socket of its own: one added after start-up, or
   * one in 127.0.0.0/8, which no interface lists. Only the Request-URI shows which address it was.
   */
  private async receiveOnWildcard(bytes: Buffer, source: Peer): Promise<void> {
    if (this.closed) return;
    this.rescan();
    const host = hostCalledBy(bytes) ?? '';
    const plausible =
      isIP(host) === isIP(source.address) && isLoopback(host) === isLoopback(source.address);
    if (plausible && isLoopback(host) && this.aliases < MAX_LOOPBACK_ALIASES && this.adopt(host)) {
      this.aliases++;
    }
    const binding = plausible ? this.lateBinds.get(host) : undefined;
    await binding;
    const known = binding && this.byAddress.has(host);
    this.listener(bytes, known ? { ...source, localAddress: host } : source);
  }

  private rescan(): void {
    const nowMs = performance.now();
    if (nowMs - this.scannedAtMs < RESCAN_MS) return;
    this.scannedAtMs = nowMs;
    for (const address of this.interfaceAddresses()) this.adopt(address);
  }

  /** Starts to bind a socket to `address`. False if it has one already, or a bind is under way. */
  private adopt(address: string): boolean {
    if (this.byAddress.has(address) || this.lateBinds.has(address)) return false;
    const binding = this.bindAddress(address).then(() => {
      // A new IPv6 address can't be bound at first, so a later scan tries again.
      if (!this.byAddress.has(address)) this.lateBinds.delete(address);
    });
    this.lateBinds.set(address, binding);
    return true;
  }
}
