import { randomUUID } from 'node:crypto';

const COMPACT = { v: 'via', f: 'from', t: 'to', i: 'call-id', m: 'contact', l: 'content-length' };
const hostPort = ({ address, port }) =>
  `${address.includes(':') ? `[${address}]` : address}:${port}`;

/** Reads a message with none of the stack's code, so that each checks the other. */
function read(bytes, reply) {
  const text = bytes.toString();
  const [head] = text.split('\r\n\r\n', 1);
  const [startLine, ...lines] = head.split('\r\n');
  const fields = lines.map((line) => {
    const name = line.split(':', 1)[0].toLowerCase();
    return [COMPACT[name] ?? name, line.slice(name.length + 1).trim()];
  });
  const all = (name) => fields.filter(([key]) => key === name.toLowerCase()).map((f) => f[1]);
  const [first, second] = startLine.split(' ');
  const kind = first === 'SIP/2.0' ? { status: Number(second) } : { method: first, uri: second };
  const header = (name) => all(name)[0];
  const body = text.slice(head.length + 4);
  return { ...kind, text, startLine, all, header, body, at: Date.now(), reply };
}

/** A message from its start line, headers (undefined leaves one out; an array repeats it) and body. */
export function sipText(startLine, headers, body = '') {
  const lines = Object.entries({ 'Content-Length': Buffer.byteLength(body), ...headers }).flatMap(
    ([name, values]) => [values ?? []].flat().map((value) => `${name}: ${value}\r\n`),
  );
  return `${startLine}\r\n${lines.join('')}\r\n${body}`;
}

/** Sends and receives hand-written SIP over any `Network`. It never resends or answers by itself. */
export class RawPeer {
  /** Messages not yet taken: `{ method, uri }` or `{ status }`, `header(name)`, `body`, `at`. */
  inbox = [];
  /** The CRLFs that arrived between messages on a connection. */
  pongs = 0;
  connections = new Set();
  #waiting = [];

  /** `remote` is the `{ address, port }` that `send` writes to. */
  static async start(network, remote, { address = '127.0.0.1', port = 0, protocol = 'UDP' } = {}) {
    const peer = Object.assign(new RawPeer(), { network, remote, address, protocol });
    peer.socket =
      protocol === 'TCP'
        ? await network.listen(address, port, (connection) => peer.#adopt(connection))
        : await network.bindDatagram(address, port, (bytes, from, fromPort) =>
            peer.#arrive(bytes, (text) => peer.socket.send(Buffer.from(text), from, fromPort)),
          );
    peer.port = peer.socket.port;
    return peer;
  }

  get hostPort() {
    return hostPort(this);
  }

  get uri() {
    return `sip:peer@${this.hostPort}${this.protocol === 'TCP' ? ';transport=tcp' : ''}`;
  }

  send(text) {
    const { address, port } = this.remote;
    if (this.protocol === 'UDP') return this.socket.send(Buffer.from(text), address, port);
    const [open] = this.connections;
    const connection =
      open ?? this.#adopt(this.network.connect({ protocol: 'TCP', address, port }));
    connection.write(Buffer.from(text));
  }

  /** The next message, once it has come. */
  next() {
    if (this.inbox.length > 0) return Promise.resolve(this.inbox.shift());
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  /** All that has come so far. */
  take() {
    return this.inbox.splice(0);
  }

  respond(request, status, headers = {}, body = '', tag = 'raw') {
    const to = request.header('to');
    const echoed = {
      Via: request.all('via'),
      From: request.header('from'),
      To: to.includes(';tag=') ? to : `${to};tag=${tag}`,
      'Call-ID': request.header('call-id'),
      CSeq: request.header('cseq'),
      Contact: `<${this.uri}>`,
    };
    request.reply(sipText(`SIP/2.0 ${status} Raw`, { ...echoed, ...headers }, body));
  }

  /** Writes the requests of one call. Give it the response with our tag through `learn`. */
  call(user = 'ivr') {
    const target = `sip:${user}@${hostPort(this.remote)}`;
    const call = {
      id: randomUUID(),
      to: `<${target}>`,
      sequence: 0,
      learn: (response) => void (call.to = response.header('to')),
      /** ACK and CANCEL take the CSeq of the last INVITE, and CANCEL its branch too. */
      text: (method, { headers, body, uri = target } = {}) => {
        const follows = method === 'ACK' || method === 'CANCEL';
        const sequence = follows ? call.invite.sequence : ++call.sequence;
        const branch = method === 'CANCEL' ? call.invite.branch : `z9hG4bK${randomUUID()}`;
        if (method === 'INVITE') call.invite = { sequence, branch };
        const usual = {
          Via: `SIP/2.0/${this.protocol} ${this.hostPort};branch=${branch}`,
          From: `<sip:peer@${this.hostPort}>;tag=raw`,
          To: call.to,
          'Call-ID': call.id,
          CSeq: `${sequence} ${method}`,
          Contact: `<${this.uri}>`,
          'Content-Type': body ? 'application/sdp' : undefined,
        };
        return sipText(`${method} ${uri} SIP/2.0`, { ...usual, ...headers }, body);
      },
      /** Returns the text, so that it can be sent again. */
      send: (method, options) => {
        const text = call.text(method, options);
        this.send(text);
        return text;
      },
    };
    return call;
  }

  disconnect() {
    for (const connection of this.connections) connection.close();
    this.connections.clear();
  }

  async close() {
    this.disconnect();
    await this.socket.close();
  }

  #arrive(bytes, reply) {
    const message = read(bytes, reply);
    if (this.#waiting.length > 0) this.#waiting.shift()(message);
    else this.inbox.push(message);
  }

  #adopt(connection) {
    let unread = '';
    this.connections.add(connection);
    connection.listen({
      closed: () => this.connections.delete(connection),
      data: (bytes) => {
        unread += bytes.toString('latin1');
        for (;;) {
          for (; unread.startsWith('\r\n'); this.pongs++) unread = unread.slice(2);
          const headLength = unread.indexOf('\r\n\r\n') + 4;
          const length = headLength + Number(/^content-length: *(\d+)/im.exec(unread)?.[1]);
          if (headLength < 4 || !(unread.length >= length)) return;
          const message = Buffer.from(unread.slice(0, length), 'latin1');
          unread = unread.slice(length);
          this.#arrive(message, (text) => connection.write(Buffer.from(text)));
        }
      },
    });
    return connection;
  }
}
