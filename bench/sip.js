// Just enough SIP over UDP to call this server cheaply, with RFC 3261's retransmissions.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { T1_MS, T2_MS, TRANSACTION_TIMEOUT_MS } from '../dist/sip/limits.js';
import { HOST } from './stamped-sockets.js';

const ECHOED_HEADERS = /^(Via|From|To|Call-ID|CSeq):.*\r\n/gm;

function header(message, name) {
  const from = message.indexOf(`\r\n${name}: `) + name.length + 4;
  return message.slice(from, message.indexOf('\r\n', from));
}

/** A final response other than 200. */
class Rejection extends Error {
  constructor(method, status, statusLine) {
    super(`${method} got ${statusLine}`);
    this.overloaded = method === 'INVITE' && status === 503;
  }
}

export class SipClient {
  /** By Call-ID. */
  dialogs = new Map();
  /** By Call-ID and CSeq. */
  transactions = new Map();
  created = 0;
  resent = 0;
  closed = false;

  static async open(serverPort) {
    const client = new SipClient();
    const udp = createSocket('udp4').bind(0, HOST);
    await once(udp, 'listening');
    for (let bytes = 2 ** 23; bytes > udp.getRecvBufferSize(); bytes /= 2) {
      try {
        udp.setRecvBufferSize(bytes);
        break;
      } catch {
        // Linux trims a size that is too large; other systems refuse it.
      }
    }
    udp.connect(serverPort, HOST);
    await once(udp, 'connect');
    udp.on('message', (datagram) => client.receive(datagram.toString('latin1')));
    // An ICMP error is a lost message, which is sent again.
    udp.on('error', () => undefined);
    const local = `${HOST}:${udp.address().port}`;
    return Object.assign(client, { udp, local, remote: `${HOST}:${serverPort}` });
  }

  /** The dialog's `onInfo`, once set, gets each INFO from the server. */
  createDialog(user, parameters = '') {
    const uri = `sip:${user}@${this.remote}${parameters}`;
    const dialog = { id: `bench-${this.created++}`, uri, to: `<${uri}>`, cseq: 0, remoteCseq: -1 };
    this.dialogs.set(dialog.id, dialog);
    return dialog;
  }

  /** Resolves to the text of the 200, and rejects for any other outcome. */
  request(dialog, method, type, body) {
    const cseq = ++dialog.cseq;
    const key = `${dialog.id} ${cseq} ${method}`;
    const message = this.format(dialog, method, cseq, method, type, body);
    return new Promise((resolve, reject) => {
      if (this.closed) throw new Error('The run is over');
      const transaction = { resolve, reject, method, proceeding: false };
      const deadlineMs = performance.now() + TRANSACTION_TIMEOUT_MS;
      const resend = (waitedMs) => {
        if (performance.now() >= deadlineMs) {
          this.transactions.delete(key);
          return reject(new Error(`${method} got no answer`));
        }
        if (!transaction.proceeding) {
          this.resent++;
          this.udp.send(message);
        }
        const waitMs = Math.min(2 * waitedMs, T2_MS);
        transaction.timer = setTimeout(resend, waitMs, waitMs);
      };
      transaction.timer = setTimeout(resend, T1_MS, T1_MS);
      this.transactions.set(key, transaction);
      this.udp.send(message);
    });
  }

  async hangUp(dialog) {
    await this.request(dialog, 'BYE').finally(() => this.dialogs.delete(dialog.id));
  }

  close() {
    this.closed = true;
    for (const { timer, reject } of this.transactions.values()) {
      clearTimeout(timer);
      reject(new Error('The run is over'));
    }
    this.udp.close();
  }

  format({ id, uri, to }, method, cseq, branch, type, body = '') {
    return (
      `${method} ${uri} SIP/2.0\r\n` +
      `Via: SIP/2.0/UDP ${this.local};branch=z9hG4bK-${id}-${cseq}-${branch}\r\n` +
      `Max-Forwards: 70\r\nFrom: <sip:bench@${HOST}>;tag=${id}\r\nTo: ${to}\r\n` +
      `Call-ID: ${id}\r\nCSeq: ${cseq} ${method}\r\nContact: <sip:bench@${this.local}>\r\n` +
      `${type ? `Content-Type: ${type}\r\n` : ''}Content-Length: ${body.length}\r\n\r\n${body}`
    );
  }

  receive(message) {
    const id = header(message, 'Call-ID');
    const cseq = header(message, 'CSeq');
    const dialog = this.dialogs.get(id);
    if (!message.startsWith('SIP/2.0 ')) return this.answer(message, dialog, parseInt(cseq));
    const status = Number(message.slice(8, 11));
    const transaction = this.transactions.get(`${id} ${cseq}`);
    if (status < 200) {
      if (transaction?.method === 'INVITE') transaction.proceeding = true;
      return;
    }
    if (dialog && cseq.endsWith('INVITE')) this.acknowledge(message, dialog, status);
    if (!transaction) return;
    this.transactions.delete(`${id} ${cseq}`);
    clearTimeout(transaction.timer);
    if (status === 200) transaction.resolve(message);
    else transaction.reject(new Rejection(transaction.method, status, / (.*)/.exec(message)[1]));
  }

  acknowledge(response, dialog, status) {
    dialog.to = header(response, 'To');
    if (status === 200) dialog.uri = /<(.*)>/.exec(header(response, 'Contact'))[1];
    // The ACK of a refusal belongs to the INVITE's transaction (RFC 3261 17.1.1.3).
    this.udp.send(this.format(dialog, 'ACK', 1, status === 200 ? 'ACK' : 'INVITE'));
  }

  answer(request, dialog, cseq) {
    const headers = request.match(ECHOED_HEADERS).join('');
    this.udp.send(`SIP/2.0 200 OK\r\n${headers}Content-Length: 0\r\n\r\n`);
    if (!dialog || cseq <= dialog.remoteCseq) return;
    dialog.remoteCseq = cseq;
    if (request.startsWith('INFO')) dialog.onInfo?.(request);
  }
}
