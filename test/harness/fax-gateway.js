// The far end of a fax call: a gateway with a fax machine behind it, and the application too.
// Its SDP and RTP are written by hand, so that they owe nothing to the server's.
import { ULAW } from '../../src/media/codecs/g711.js';
import { MSCML_TYPE } from '../../src/languages/mscml/write.js';
import { readXml } from '../../src/languages/mscml/xml.js';
import { mscmlBody, sdpBody, sdpIn } from '../../src/services/call/bodies.js';
import { SDP_TYPE } from '../../src/sip/body-types.js';
import { SOCKET_NETWORK } from '../../src/sip/transport/socket-network.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { Inbox } from '../../src/apps/testing/inbox.js';
import { AUDIO, FaxMachine, T38 } from './fax.js';
import { sleep } from './virtual-time.js';

const HOST = '127.0.0.1';
const RESPONSE_WITHIN_MS = 600_000;
const MEDIA = {
  audio: (port) => [`m=audio ${port} RTP/AVP 0`],
  g722: (port) => [`m=audio ${port} RTP/AVP 9`],
  t38: (port) => [
    `m=image ${port} udptl t38`,
    'a=T38FaxVersion:0',
    'a=T38MaxBitRate:14400',
    'a=T38FaxRateManagement:transferredTCF',
    'a=T38FaxMaxDatagram:400',
    'a=T38FaxUdpEC:t38UDPRedundancy',
  ],
};

export class FaxGateway {
  /** The kind of each re-INVITE that the server has sent. */
  offers = [];
  /** How many packets of any kind have come. */
  packetsHeard = 0;
  /** The SIP status with which to refuse the server's offers, by their kind. */
  refuses = {};
  #responses = new Inbox('MSCML response');
  #arrived = [];
  #version = 0;
  #sequence = 0;
  #closed = false;

  /** `kind` is `audio`, `g722` or `t38`. `uri` may be an application's. */
  static async dial(world, kind = 'audio', uri = world.uri('ivr')) {
    const self = new FaxGateway();
    const { network = SOCKET_NETWORK } = world;
    self.socket = await network.bindDatagram(HOST, 0, (bytes) => {
      self.packetsHeard++;
      if (self.machine) self.#arrived.push(bytes);
    });
    const accept = [SDP_TYPE, MSCML_TYPE];
    self.agent = await UserAgent.start({ host: HOST, port: 0, accept, network });
    world.callers.push(self);
    const handler = {
      reinvite: (request) => self.#answer(request),
      info: (request) => {
        request.accept();
        const [response] = readXml(request.bodies[0].content).children;
        self.#responses.put({ ...response.attributes });
      },
    };
    const bodies = [self.#describe(kind)];
    const { session, response } = await self.agent.invite(uri, { bodies, handler });
    self.session = session;
    self.#use(kind, response.bodies);
    return self;
  }

  async send(request) {
    const xml = `<MediaServerControl version="1.0"><request>${request}</request></MediaServerControl>`;
    await this.session.info([mscmlBody(xml)]);
  }

  nextResponse() {
    return this.#responses.take(RESPONSE_WITHIN_MS);
  }

  async ask(request) {
    await this.send(request);
    return this.nextResponse();
  }

  async reinvite(kind) {
    this.#use(kind, (await this.session.reinvite([this.#describe(kind)])).bodies);
  }

  /** Runs a `FaxJob` on the machine, and resolves with its result. */
  async fax(job) {
    let carrier = this.#carrier;
    const machine = (this.machine = await FaxMachine.start(job, carrier));
    const samples = [];
    for (let dueMs = performance.now(); !machine.result && !this.#closed; dueMs += 20) {
      if (carrier !== this.#carrier) machine.fax.switchTo((carrier = this.#carrier));
      const arrived = this.#arrived.splice(0);
      const isRtp = (bytes) => bytes[0] === 0x80;
      if (carrier === T38) {
        const datagrams = await machine.exchangeDatagrams(arrived.filter((each) => !isRtp(each)));
        for (const datagram of datagrams) this.socket.send(datagram, HOST, this.serverPort);
      } else {
        samples.push(...arrived.filter(isRtp));
        // One packet is kept in hand, since the two clocks tick at different moments.
        const packet = samples.length > 1 ? samples.shift() : undefined;
        const heard = new Int16Array(160);
        if (packet) ULAW.decode(packet, 12, 160, heard, 0);
        this.#sendAudio(await machine.exchangeAudio(heard));
      }
      await sleep(Math.max(0, dueMs + 20 - performance.now()));
    }
    return machine.fax.stop('disconnect');
  }

  async hangUp() {
    this.#closed = true;
    await this.session?.bye();
    await Promise.all([this.agent.close(), this.socket.close()]);
  }

  get #carrier() {
    return this.kind === 't38' ? T38 : AUDIO;
  }

  #sendAudio(pcm) {
    const packet = Buffer.alloc(172);
    packet[0] = 0x80;
    packet.writeUInt16BE(++this.#sequence & 0xffff, 2);
    packet.writeUInt32BE(this.#sequence * 160, 4);
    ULAW.encode(pcm, 0, 160, packet, 12);
    this.socket.send(packet, HOST, this.serverPort);
  }

  #describe(kind) {
    const origin = `o=- 1 ${++this.#version} IN IP4 ${HOST}`;
    const head = ['v=0', origin, 's=-', `c=IN IP4 ${HOST}`, 't=0 0'];
    return sdpBody([...head, ...MEDIA[kind](this.socket.port), ''].join('\r\n'));
  }

  #use(kind, bodies) {
    this.kind = kind;
    this.serverSdp = sdpIn(bodies);
    this.serverPort = Number(/^m=\w+ (\d+)/m.exec(this.serverSdp)[1]);
  }

  #answer(request) {
    const kind = sdpIn(request.bodies).includes('m=image') ? 't38' : 'audio';
    this.offers.push(kind);
    if (this.refuses[kind]) return request.reject(this.refuses[kind]);
    this.#use(kind, request.bodies);
    request.accept([this.#describe(kind)]);
  }
}
