export type BackendName = 'uring' | 'aio' | 'libc' | 'dgram';

/** Longer datagrams are dropped, in both directions. */
export const MAX_PACKET_BYTES = 2048;
/** The most that one poll hands over. */
export const PACKETS_PER_POLL = 32;
/** Room for a large keyframe. Linux grants no more than `net.core.rmem_max`. */
export const BURST_BYTES = 1024 * 1024;

export interface UdpPeer {
  address: string;
  port: number;
}

export function samePeer(a: UdpPeer, b: UdpPeer | undefined): boolean {
  return a.port === b?.port && a.address === b.address;
}

export interface SocketOptions {
  /** Asks for `BURST_BYTES` of room for what is not yet read. */
  bursty?: boolean;
  /** Notes when each packet arrives, for `waitedMs`. */
  timed?: boolean;
  /** Marks the packets that it sends (RFC 2474), where the system allows. */
  dscp?: number;
}

export interface PacketReceiver {
  /** `packet` is a reused buffer: the datagram is its first `bytes` bytes, valid during the call. */
  receive(packet: Uint8Array, bytes: number): void;
  /** Is asked about each packet that is not from the socket's source. Without it, those are dropped. */
  admits?(from: UdpPeer, packet: Uint8Array, bytes: number): boolean;
}

/** One bound UDP port that talks to one peer. */
export interface MediaSocket {
  readonly port: number;
  /**
   * Sets where packets go, and makes that the source. Without a peer, or with one that the
   * socket's address family can't reach, all are dropped in both directions.
   */
  setPeer(peer: UdpPeer | undefined): void;
  /** Sets the source whose packets are received without a call to `admits`. */
  setSource(source: UdpPeer | undefined): void;
  /** On a timed socket, during `receive`: how long ago that packet arrived. */
  waitedMs(): number;
  /** Announces a `poll` after the next `collect`, so that many sockets can be read at once. */
  prepareRead?(): void;
  /** Hands over what has arrived, up to `PACKETS_PER_POLL`. Each sender's packets are in order. */
  poll(receiver: PacketReceiver): void;
  /** Copies the packet; it leaves by the back end's next `flush` at the latest. Never throws. */
  send(packet: Uint8Array, bytes: number): void;
  /** Resolves once the port can be bound again. May be called twice. */
  close(): Promise<void>;
}

/** The sockets and the clock of one media thread. */
export interface SocketBackend {
  readonly name: BackendName;
  /**
   * `host` is an IP address. Rejects with a system error: `code` is `EADDRINUSE` for a busy port,
   * `EMFILE`, and so on.
   */
  open(host: string, port: number, options?: SocketOptions): Promise<MediaSocket>;
  /** Called after a batch of `prepareRead`s, and before their `poll`s. */
  collect(): void;
  flush(): void;
  /**
   * Calls `wake` when `performance.now()` reaches `timeMs`, as exactly as the back end can. The
   * thread's event loop gets a turn first. Only one wake-up is pending at a time.
   */
  wakeAt(timeMs: number, wake: () => void): void;
  /** Closes every socket, and drops the pending wake-up. */
  close(): void;
}
