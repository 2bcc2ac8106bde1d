export type StreamProtocol = 'TCP';
export type Protocol = 'UDP' | StreamProtocol;

/** An IP address (IPv6 without brackets) and port, and how to reach them. */
export interface Peer {
  readonly protocol: Protocol;
  readonly address: string;
  readonly port: number;
}

export type DatagramListener = (bytes: Buffer, address: string, port: number) => void;

export interface Listener {
  readonly port: number;
  close(): void | Promise<void>;
}

export interface DatagramSocket extends Listener {
  send(bytes: Buffer, address: string, port: number, onError?: (error: Error) => void): void;
}

export interface ConnectionListener {
  data(bytes: Buffer): void;
  /** Called once, whichever side closed, and never from inside a call to the connection. */
  closed(error?: Error): void;
}

export interface Connection {
  readonly peer: Peer;
  /** Known for a connection that we accepted. */
  readonly localAddress: string | undefined;
  /** Call it at once, before anything can arrive. */
  listen(listener: ConnectionListener): void;
  write(bytes: Buffer): void;
  close(): void;
}

/** All that the SIP stack needs of the operating system. Errors carry a system `code`. */
export interface Network {
  bindDatagram(address: string, port: number, listener: DatagramListener): Promise<DatagramSocket>;
  listen(address: string, port: number, accept: (stream: Connection) => void): Promise<Listener>;
  /** Writes are held until the connection stands. A failure is reported as `closed`. */
  connect(peer: Peer, localAddress?: string): Connection;
  /** Family 0 takes either. */
  lookup(name: string, family: 0 | 4 | 6): Promise<string>;
  /** The source address that a packet to `address` would have. */
  localAddressFor(address: string): Promise<string>;
}
