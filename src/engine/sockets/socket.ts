export type BackendName = 'uring' | 'libc' | 'dgram';

export interface Peer {
  address: string;
  port: number;
}

export interface PacketReceiver {
  /** `packet` is a reused buffer: the datagram is its first `bytes` bytes, valid during the call. */
  receive(packet: Uint8Array, bytes: number): void;
}

/** One bound UDP port that talks to one peer. */
export interface MediaSocket {
  /** Sets where packets go and whose packets are taken. Without a peer, all are dropped. */
  setPeer(peer: Peer | undefined): void;
  /** Hands over, in order, what has arrived since the last poll. */
  poll(receiver: PacketReceiver): void;
  /** Copies the packet; it leaves by the back end's next `flush` at the latest. Never throws. */
  send(packet: Uint8Array, bytes: number): void;
  /** Resolves once the port can be bound again. May be called twice. */
  close(): Promise<void>;
}

/** The sockets and the clock of one media thread. */
export interface SocketBackend {
  readonly name: BackendName;
  /** Rejects with a system error: `code` is `EADDRINUSE` for a busy port, `EMFILE`, and so on. */
  open(host: string, port: number): Promise<MediaSocket>;
  /** Called once on waking, before any `poll`. */
  collect(): void;
  flush(): void;
  /**
   * Calls `wake` when `performance.now()` reaches `timeMs`, as exactly as the back end can. The
   * thread's event loop gets a turn first. Only one wake-up is pending at a time.
   */
  wakeAt(timeMs: number, wake: () => void): void;
  close(): void;
}
