import { createSocket, type Socket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import type { Peer, Trace } from '../../../sip/types.js';
import { messageOf } from '../../../support/errors.js';
import type { Log } from '../../../support/log.js';
import { redact } from '../redact.js';
import { type HepAddress, hepPacket } from './packet.js';

const PAUSE_MS = 5000;
const WARNING_INTERVAL_MS = 60_000;
const MAX_WAITING = 512;

export interface HepOptions {
  /** `HOST:PORT`, with an IPv6 address in brackets. */
  collector: string;
  captureId: number;
  /** The user agent's local address and port for a peer. */
  localEndFor: (peer: Peer) => Promise<HepAddress>;
  masksDigits: (callId: string) => boolean;
  log: Log;
}

/**
 * Copies SIP messages to a HEP3 collector. After a failure it drops messages for a while, at no
 * cost.
 */
export class HepExporter {
  /** Messages that were not sent. */
  dropped = 0;
  private socket: Promise<Socket> | undefined;
  private waiting = 0;
  private pausedUntilMs = -Infinity;
  private warnedAtMs = -Infinity;
  private lastTimeUs = 0;

  constructor(private readonly options: HepOptions) {}

  /** The user agent's trace hook. */
  readonly trace: Trace = (direction, { bytes, callId }, peer) => {
    if (performance.now() < this.pausedUntilMs || this.waiting >= MAX_WAITING) {
      return void this.dropped++;
    }
    const message = redact(bytes, this.options.masksDigits(callId) || 'not-yet');
    this.waiting++;
    this.send(direction === 'sent', message, peer)
      .catch(() => this.dropped++)
      .finally(() => this.waiting--);
  };

  /** Close the user agent first, so that its last messages are copied. */
  async close(): Promise<void> {
    this.pausedUntilMs = Infinity;
    // Node sends a queued datagram on the next turn of the event loop, so wait for that.
    await new Promise(setImmediate);
    this.disconnect();
  }

  private async send(isOurs: boolean, message: Buffer, peer: Peer): Promise<void> {
    const { captureId, localEndFor } = this.options;
    const timeUs = this.nextTimeUs();
    const socket = await (this.socket ??= this.connect());
    const local = await localEndFor(peer);
    const [source, destination] = isOurs ? [local, peer] : [peer, local];
    const isUdp = peer.protocol === 'UDP';
    const packet = hepPacket({ source, destination, isUdp, timeUs, captureId, message });
    await new Promise<void>((sent, failed) =>
      socket.send(packet, (error) => {
        if (!error) return sent();
        this.pause(error);
        failed(error);
      }),
    );
  }

  /** Collectors sort by time, so messages within one millisecond get distinct timestamps. */
  private nextTimeUs(): number {
    const nowUs = Date.now() * 1000;
    const aheadUs = this.lastTimeUs - nowUs;
    return (this.lastTimeUs = aheadUs >= 0 && aheadUs < 1000 ? this.lastTimeUs + 1 : nowUs);
  }

  /** The socket is connected, since only then does it get ICMP port-unreachable errors. */
  private async connect(): Promise<Socket> {
    const { collector } = this.options;
    const colon = collector.lastIndexOf(':');
    let socket: Socket | undefined;
    try {
      const { address, family } = await lookup(collector.slice(0, colon).replace(/^\[|\]$/g, ''));
      socket = createSocket(family === 6 ? 'udp6' : 'udp4').unref();
      socket.connect(Number(collector.slice(colon + 1)), address);
      await once(socket, 'connect');
      return socket.on('error', (error) => this.pause(error));
    } catch (error) {
      socket?.close();
      this.pause(error);
      throw error;
    }
  }

  /** The next message after the pause looks the collector's name up again. */
  private pause(error: unknown): void {
    const { collector, log } = this.options;
    const nowMs = performance.now();
    if (nowMs < this.pausedUntilMs) return;
    this.pausedUntilMs = nowMs + PAUSE_MS;
    this.disconnect();
    if (nowMs - this.warnedAtMs < WARNING_INTERVAL_MS) return;
    this.warnedAtMs = nowMs;
    log.warn({ collector, cause: messageOf(error) }, "The HEP collector can't be reached");
  }

  private disconnect(): void {
    // A failure to connect has been reported already.
    this.socket?.then((socket) => socket.close()).catch(() => undefined);
    this.socket = undefined;
  }
}
