// A conforming caller on UDP and TCP, which rejects requests and drops connections when told to.
import { RawPeer } from './raw-peer.js';

export class MoodyPeer {
  /** The bodies of the INFOs that it has accepted. */
  infos = [];
  /** `[status, retryAfter]` for each of the next requests. */
  refusals = [];
  /** Whether it refused the last request. */
  refusing = false;
  gotBye = false;
  gone = false;
  #answers = new Map();
  #waiting = new Map();
  #acks = new Map();

  static async start(network, remote, { listensOnTcp }) {
    const self = new MoodyPeer();
    self.UDP = await RawPeer.start(network, remote, { port: 5070 });
    self.TCP = await RawPeer.start(network, remote, { port: 5070, protocol: 'TCP' });
    if (!listensOnTcp) self.TCP.socket.close();
    self.call = self.UDP.call();
    for (const end of [self.UDP, self.TCP]) void self.#serve(end);
    return self;
  }

  /** Resends it as the rules say. Resolves with its final response, which it acknowledges. */
  async request(protocol, text) {
    const wire = text.replace('/UDP', `/${protocol}`);
    const key = /branch=([\w-]+)/.exec(wire)[1] + wire.split(' ', 1)[0];
    const send = () => this.gone || this[protocol].send(wire);
    const resender = protocol === 'UDP' ? setInterval(send, 500) : undefined;
    const final = new Promise((resolve) => this.#waiting.set(key, resolve));
    this.#acks.set(key, (response) => {
      const headers = Object.fromEntries(
        ['Via', 'To'].map((name) => [name, response.header(name)]),
      );
      headers.CSeq = response.header('cseq').replace('INVITE', 'ACK');
      this[protocol].send(this.call.text('ACK', { headers }));
    });
    send();
    return final.finally(() => clearInterval(resender));
  }

  async close() {
    this.gone = true;
    await Promise.all([this.UDP.close(), this.TCP.close()]);
  }

  async #serve(end) {
    for (;;) {
      const message = await end.next();
      if (this.gone || message.method === 'ACK' || message.status < 200) continue;
      if (message.method) end.respond(message, ...this.#answerTo(message));
      else {
        const method = message.header('cseq').split(' ')[1];
        const key = /branch=([\w-]+)/.exec(message.header('via'))[1] + method;
        if (method === 'INVITE') this.#acks.get(key)(message);
        this.#waiting.get(key)?.(message);
      }
    }
  }

  #answerTo({ method, header, body }) {
    if (this.#answers.has(header('cseq'))) return this.#answers.get(header('cseq'));
    const [status = 200, after] = (method !== 'BYE' && this.refusals.shift()) || [];
    this.refusing = status !== 200;
    this.gotBye ||= method === 'BYE';
    if (method === 'INFO' && status === 200) this.infos.push(body);
    const headers = { 'Retry-After': after, Contact: this.contact };
    this.#answers.set(header('cseq'), [status, headers]);
    return [status, headers];
  }
}
