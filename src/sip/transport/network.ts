/** The protocols layered on TCP. Each listens on a port of its own. */
export type LayeredProtocol = 'TLS' | 'WS' | 'WSS';
export type StreamProtocol = 'TCP' | LayeredProtocol;
export type Protocol = 'UDP' | StreamProtocol;

/** An IP address (IPv6 without brackets) and port, and how to reach them. */
export interface Peer {
  readonly protocol: Protocol;
  readonly address: string;
  readonly port: number;
  /** When we listen on a wildcard: our own address in the traffic with it, if that is known. */
  readonly localAddress?: string;
  /** When we connect over TLS: the host that the peer's certificate must name. */
  readonly name?: string;
  /** When a client connected over TLS: the subject of its verified certificate. */
  readonly certificate?: string;
}

export function isSecure(protocol: Protocol): boolean {
  return protocol === 'TLS' || protocol === 'WSS';
}

export function isWebSocket(protocol: Protocol): boolean {
  return protocol === 'WS' || protocol === 'WSS';
}

/** PEM text, not file names. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's own. */
  ca?: string | Buffer | (string | Buffer)[];
  cert?: string | Buffer;
  key?: string | Buffer;
}

/** Decides who may connect. */
export interface ConnectionPolicy {
  readonly requiresCertificate: boolean;
  allowsAddress(address: string): boolean;
  allowsOrigin(origin: string): boolean;
  reportDropped(address: string | undefined, cause: string): void;
}

/** A listening port's protocol, access policy and certificate. */
export interface ListenOptions {
  protocol: StreamProtocol;
  policy: ConnectionPolicy;
  /** Called for each connection, since the certificate may be replaced. */
  tls(): TlsOptions;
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
  /** On a WebSocket, one whole message. */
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
  /** Sockets that are all `shared` can hold one port on a wildcard and on single addresses. */
  bindDatagram(
    address: string,
    port: number,
    listener: DatagramListener,
    shared?: boolean,
  ): Promise<DatagramSocket>;
  /** Without `listenOptions`, it listens for plain TCP and accepts anyone. */
  listen(
    address: string,
    port: number,
    accept: (stream: Connection) => void,
    listenOptions?: ListenOptions,
  ): Promise<Listener>;
  /** Writes are buffered until the connection is established. A failure is reported as `closed`. */
  connect(peer: Peer, localAddress?: string, tls?: TlsOptions): Connection;
  /** Family 0 takes either. */
  lookup(name: string, family: 0 | 4 | 6): Promise<string>;
  /** The addresses of this machine's interfaces. */
  interfaceAddresses(): string[];
  /** The source address that a packet to `address` would have. */
  localAddressFor(address: string): Promise<string>;
}
