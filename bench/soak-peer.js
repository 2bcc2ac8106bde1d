// The callers of a soak run: SIP that gets lost, a trickle of RTP, and ways to misbehave.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { SipClient } from './sip.js';
import { HOST } from './stamped-sockets.js';

const MSCML = 'application/mediaservercontrol+xml';
const EVENT_TYPE = 101;
const PATIENCE_MS = 60_000;
const KEEP_ALIVE_MS = 1000;
const NOISE = Buffer.from(Array.from({ length: 160 }, (_, i) => (i * 37) % 256));
// The end of a press of 5 that lasted 100 ms (RFC 4733 2.3).
const KEY_5 = Buffer.from([5, 0x8a, 3, 32]);

function documentOf(request) {
  return `<MediaServerControl version="1.0"><request>${request}</request></MediaServerControl>`;
}

export class Peer {
  calls = new Set();
  lost = 0;

  static async open(serverPort, lossShare) {
    const peer = new Peer();
    const sip = (peer.sip = await SipClient.open(serverPort));
    const lossy = (pass) => (message) => (Math.random() < lossShare ? peer.lost++ : pass(message));
    const receive = sip.receive.bind(sip);
    sip.udp.send = lossy(sip.udp.send.bind(sip.udp));
    sip.receive = lossy((message) => {
      // A dialog that has been forgotten answers nothing, unless it ended properly.
      if (!message.includes('\r\nCall-ID: gone-') || message.startsWith('SIP/')) receive(message);
    });
    sip.acknowledge = (response, dialog, status) => {
      dialog.to = /\r\nTo: (.*)/.exec(response)[1];
      const cseq = /\r\nCSeq: (\d+)/.exec(response)[1];
      if (dialog.withholdsAck) return;
      sip.udp.send(sip.format(dialog, 'ACK', cseq, status === 200 ? 'ACK' : 'INVITE'));
    };
    peer.rtp = createSocket('udp4').bind(0, HOST);
    await once(peer.rtp, 'listening');
    peer.keepAlive = setInterval(() => peer.calls.forEach((call) => call.speak()), KEEP_ALIVE_MS);
    return peer;
  }

  close() {
    clearInterval(this.keepAlive);
    this.sip.close();
    this.rtp.close();
  }
}

export class SoakCall {
  sequence = 0;

  /** A `deaf` call answers none of the server's requests. `format` is an RTP payload type. */
  constructor(peer, user, { parameters, format = 0, deaf = false, withholdsAck = false } = {}) {
    const { sip } = peer;
    const dialog = Object.assign(sip.createDialog(user, parameters), { withholdsAck });
    Object.assign(this, { peer, sip, dialog, format });
    if (!deaf) return;
    sip.dialogs.delete(dialog.id);
    sip.dialogs.set((dialog.id = `gone-${dialog.id}`), dialog);
  }

  /** With a `user`, moves the call there. */
  async invite(user) {
    const { peer, sip, dialog, format } = this;
    if (user) dialog.uri = `sip:${user}@${sip.remote}`;
    const sdp =
      `v=0\r\no=- 1 ${dialog.cseq} IN IP4 ${HOST}\r\ns=-\r\nc=IN IP4 ${HOST}\r\nt=0 0\r\n` +
      `m=audio ${peer.rtp.address().port} RTP/AVP ${format} ${EVENT_TYPE}\r\na=rtcp-mux\r\n` +
      (format === 96 ? 'a=rtpmap:96 opus/48000/2\r\n' : '') +
      `a=rtpmap:${EVENT_TYPE} telephone-event/${format === 96 ? 48000 : 8000}\r\n`;
    const answer = await sip.request(dialog, 'INVITE', 'application/sdp', sdp);
    this.port = Number(/m=audio (\d+)/.exec(answer)[1]);
    peer.calls.add(this);
    this.speak();
    return this;
  }

  async createRoom() {
    const request = documentOf('<configure_conference reservedtalkers="9"/>');
    await this.sip.request(this.dialog, 'INVITE', MSCML, request);
    return this;
  }

  /** Gives up at once, which is sometimes too late. */
  async cancel() {
    const { sip, dialog } = this;
    const invited = this.invite();
    sip.udp.send(sip.format(dialog, 'CANCEL', 1, 'INVITE'));
    try {
      await invited;
    } catch (error) {
      if (!error.message.includes('487')) throw error;
      return this.vanish();
    }
    await this.hangUp();
  }

  send(request) {
    return this.sip.request(this.dialog, 'INFO', MSCML, documentOf(request));
  }

  /** `meanwhile` is called once the request has been taken. */
  async ask(request, meanwhile) {
    let timer;
    const responded = new Promise((resolve) => {
      this.dialog.onInfo = resolve;
      timer = setTimeout(resolve, PATIENCE_MS, 'no response');
    });
    const [response] = await Promise.all([responded, this.send(request).then(meanwhile)]).finally(
      () => clearTimeout(timer),
    );
    if (response.includes(' code="200"')) return;
    throw new Error(`${/\w+/.exec(request)} got ${/code="\d+"|no response/.exec(response)}`);
  }

  speak() {
    this.sendRtp(this.format, NOISE);
  }

  press() {
    this.sendRtp(EVENT_TYPE, KEY_5);
  }

  /** The server may have hung up first. */
  async hangUp() {
    this.peer.calls.delete(this);
    await this.sip.hangUp(this.dialog).catch((error) => {
      if (!error.message.includes('481')) throw error;
    });
  }

  vanish() {
    this.peer.calls.delete(this);
    this.sip.dialogs.delete(this.dialog.id);
  }

  sendRtp(payloadType, payload) {
    const header = Buffer.from([0x80, payloadType, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    header.writeUInt16BE(++this.sequence, 2);
    header.writeUInt32BE(160 * this.sequence, 4);
    this.peer.rtp.send([header, payload], this.port, HOST);
  }
}
