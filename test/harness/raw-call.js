// A call to a whole server in hand-written SIP and SDP, which keeps every datagram that it is sent.
import { expect } from 'vitest';
import { SOCKET_NETWORK } from '../../src/sip/transport/socket-network.js';
import { RawPeer } from './raw-peer.js';

export const MSCML = 'application/mediaservercontrol+xml';

export function mscml(request) {
  return `<MediaServerControl version="1.0"><request>${request}</request></MediaServerControl>`;
}

export function withMscml(request, sdp) {
  if (sdp === undefined) return { headers: { 'Content-Type': MSCML }, body: mscml(request) };
  const part = (type, text) => `--cut\r\nContent-Type: ${type}\r\n\r\n${text}\r\n`;
  const body = `${part('application/sdp', sdp)}${part(MSCML, mscml(request))}--cut--\r\n`;
  return { headers: { 'Content-Type': 'multipart/mixed;boundary=cut' }, body };
}

/** The attributes of the `<response>` in a message. */
export function responseIn({ body }) {
  const [tag] = /<response [^>]*>/.exec(body);
  return Object.fromEntries([...tag.matchAll(/(\w+)="([^"]*)"/g)].map((pair) => pair.slice(1)));
}

export function portIn({ body }) {
  return Number(/^m=audio (\d+)/m.exec(body)[1]);
}

/** The differences between neighbours, with wrap-around. */
export function steps(packets, field, modulus = field === 'sequence' ? 2 ** 16 : 2 ** 32) {
  return packets.slice(1).map((next, i) => (next[field] - packets[i][field] + modulus) % modulus);
}

export class RawCall {
  /** What came to `port`, and to `otherPort`. */
  datagrams = [];
  otherDatagrams = [];

  static async open(world, user = 'ivr', { address = '127.0.0.1', protocol } = {}) {
    const network = world.network ?? SOCKET_NETWORK;
    const call = Object.assign(new RawCall(), { address });
    const remote = { address, port: world.server.sipPort };
    call.peer = await RawPeer.start(network, remote, { address, protocol });
    call.dialog = call.peer.call(user);
    const keepIn = (list) => (bytes, from, fromPort) =>
      list.push({ bytes: Buffer.from(bytes), from, fromPort, atMs: performance.now() });
    call.socket = await network.bindDatagram(address, 0, keepIn(call.datagrams));
    call.otherSocket = await network.bindDatagram(address, 0, keepIn(call.otherDatagrams));
    world.callers.push(call);
    return call;
  }

  /** Opens a call and sets it up with `sdp` as its SDP's options. */
  static async dial(world, user, { sdp, headers, ...options } = {}) {
    const call = await RawCall.open(world, user, options);
    call.answer = await call.invite({ body: call.sdp(sdp), headers });
    expect(call.answer.status).toBe(200);
    return call;
  }

  get rtp() {
    return this.datagrams
      .filter(({ bytes }) => bytes[1] < 200 || bytes[1] > 204)
      .map(({ bytes, ...rest }) => ({
        ...rest,
        payloadType: bytes[1] & 127,
        sequence: bytes.readUInt16BE(2),
        timestamp: bytes.readUInt32BE(4),
        ssrc: bytes.readUInt32BE(8),
        payload: bytes.subarray(12),
      }));
  }

  sdp(options = {}) {
    const { address = this.address, port = this.socket.port } = options;
    const { formats = '0 101', version = 1, lines = [] } = options;
    const where = (host) => `IN IP${host.includes(':') ? 6 : 4} ${host}`;
    return [
      ...['v=0', `o=- 1 ${version} ${where(this.address)}`, 's=-', `c=${where(address)}`, 't=0 0'],
      ...[`m=audio ${port} RTP/AVP ${formats}`, 'a=rtpmap:101 telephone-event/8000'],
      ...[`a=rtcp:${this.otherSocket.port}`, ...lines, ''],
    ].join('\r\n');
  }

  /** Takes the first message that fits, and leaves the others in the inbox. */
  async first(fits) {
    const passed = [];
    for (;;) {
      const message = await this.peer.next();
      if (!fits(message)) passed.push(message);
      else return (this.peer.inbox.unshift(...passed), message);
    }
  }

  final(method) {
    return this.first(({ status, header }) => status >= 200 && header('cseq').endsWith(method));
  }

  request(method, options) {
    this.dialog.send(method, options);
    return this.final(method);
  }

  /** Sends INVITE, and ACK for its final response. `user` goes in the Request-URI. */
  async invite({ user, answer, ...options } = {}) {
    if (user) options.uri = `sip:${user}@localhost`;
    return this.acknowledge(await this.request('INVITE', options), answer);
  }

  acknowledge(response, body) {
    const accepted = response.status < 300;
    if (accepted) this.dialog.learn(response);
    this.up ||= accepted;
    const headers = accepted ? {} : { Via: response.header('via'), To: response.header('to') };
    this.dialog.send('ACK', { headers, body });
    return response;
  }

  async send(request) {
    expect((await this.request('INFO', withMscml(request))).status).toBe(200);
  }

  /** Takes the server's next request, which must have this method, and answers 200. */
  async accept(method, headers, body) {
    const request = await this.first((message) => message.method);
    expect(request.method).toBe(method);
    this.peer.respond(request, 200, headers, body);
    if (method === 'BYE') this.up = false;
    return request;
  }

  async nextResponse() {
    return responseIn(await this.accept('INFO'));
  }

  async bye() {
    this.up = false;
    expect((await this.request('BYE')).status).toBe(200);
  }

  /** The world calls it when the test ends. */
  async hangUp() {
    if (this.up) await this.bye();
    await Promise.all([this.peer.close(), this.socket.close(), this.otherSocket.close()]);
  }
}
