const FIRST_EPHEMERAL_PORT = 49152;

function systemError(code) {
  return Object.assign(new Error(code), { code });
}

const wildcardFor = (address) => (address.includes(':') ? '::' : '0.0.0.0');

/** The things bound to addresses and ports, for one protocol. */
class PortTable extends Map {
  #next = FIRST_EPHEMERAL_PORT;

  find(address, port) {
    return this.get(`${address} ${port}`) ?? this.get(`${wildcardFor(address)} ${port}`);
  }

  claim(address, wantedPort, owner, shared = false) {
    let port = wantedPort;
    while (!wantedPort && (!port || this.find(address, port))) port = this.#next++;
    const key = `${address} ${port}`;
    const holder = this.find(address, port);
    if (this.has(key) || (holder && !(shared && holder.shared))) throw systemError('EADDRINUSE');
    const entry = { owner, shared };
    this.set(key, entry);
    return { port, close: () => void (this.get(key) === entry && this.delete(key)) };
  }
}

/**
 * The SIP stack's `Network`, in memory, for fake timers. What has no delay is delivered by a
 * promise job, so `await vi.advanceTimersByTimeAsync(0)` runs a whole exchange.
 */
export class SimulatedNetwork {
  /** Host names and their addresses. */
  names = new Map([['localhost', '127.0.0.1']]);
  /** What the machine's interfaces list. */
  interfaces = ['127.0.0.1', '::1'];
  #udp = new PortTable();
  #tcp = new PortTable();
  #ends = new Set();
  #nextClientPort = 32768;
  #delaysOf = () => [0];

  /** Bound ports and connection ends that are still open. */
  get openPorts() {
    return this.#udp.size + this.#tcp.size + this.#ends.size;
  }

  /**
   * `delaysOf({ bytes, from, to })` gives the delay in ms of each copy of a datagram that arrives:
   * `[]` drops it and `[0, 0]` repeats it. `from` and `to` are `{ address, port }`.
   */
  impair(delaysOf) {
    this.#delaysOf = delaysOf;
  }

  /** A UDP socket. `onDatagram(bytes, address, port)` gets a copy of what was sent. */
  bind(address, wantedPort, onDatagram, shared) {
    const { port, close } = this.#udp.claim(address, wantedPort, onDatagram, shared);
    const send = (original, toAddress, toPort) => {
      const bytes = Buffer.from(original);
      const from = { address: this.#sourceOf(address, toAddress), port };
      const deliver = () =>
        this.#udp.find(toAddress, toPort)?.owner(Buffer.from(bytes), from.address, port);
      const to = { address: toAddress, port: toPort };
      for (const delayMs of this.#delaysOf({ bytes, from, to })) {
        if (delayMs > 0) setTimeout(deliver, delayMs);
        else void Promise.resolve().then(deliver);
      }
    };
    return { port, send, close };
  }

  async bindDatagram(address, port, onDatagram, shared) {
    return this.bind(address, port, onDatagram, shared);
  }

  interfaceAddresses() {
    return this.interfaces;
  }

  /** TLS and WebSocket ports have their addresses checked, but no handshake. */
  async listen(address, port, accept, listenOptions) {
    const admits = ({ peer }) => listenOptions?.policy.allowsAddress(peer.address) ?? true;
    return this.#tcp.claim(address, port, (each) => (admits(each) ? accept(each) : each.close()));
  }

  connect(peer, localAddress) {
    const address = this.#sourceOf(localAddress, peer.address);
    const source = { protocol: peer.protocol, address, port: this.#nextClientPort++ };
    const [near, far] = [{}, {}];
    const finish = (end, error) => this.#ends.delete(end) && end.listener?.closed(error);
    const later = (action) => void Promise.resolve().then(action);
    const connection = (own, other, facts) => ({
      ...facts,
      listen: (listener) => void (own.listener = listener),
      write: (bytes) => later(() => this.#ends.has(other) && other.listener?.data(bytes)),
      close: () => later(() => [own, other].forEach((end) => finish(end))),
    });
    this.#ends.add(near);
    later(() => {
      const accept = this.#tcp.find(peer.address, peer.port)?.owner;
      if (!accept) return finish(near, systemError('ECONNREFUSED'));
      this.#ends.add(far);
      accept(connection(far, near, { peer: source, localAddress: peer.address }));
    });
    return connection(near, far, { peer });
  }

  async lookup(name) {
    if (!this.names.has(name)) throw systemError('ENOTFOUND');
    return this.names.get(name);
  }

  async localAddressFor(address) {
    return this.#sourceOf(undefined, address);
  }

  #sourceOf(bound, destination) {
    if (bound && bound !== wildcardFor(bound)) return bound;
    return destination.includes(':') ? '::1' : '127.0.0.1';
  }
}
