// A phone's media with none of the server's ideas about SDP: a test says what it sends, under which
// numbers and from where. For a `virtualWorld`.
import { RtpHeader, RtpPacket } from 'werift-rtp';
import { createDecoder, createEncoder } from '../../src/media/codecs/registry.js';
import { amplitudeAt, joined, tone } from './audio.js';
import { sleep } from './virtual-time.js';

export const FORMATS = {
  PCMU: { rtpmap: 'PCMU/8000', rate: 8000, step: 160 },
  PCMA: { rtpmap: 'PCMA/8000', rate: 8000, step: 160 },
  G722: { rtpmap: 'G722/8000', rate: 16000, step: 160 },
  opus: { rtpmap: 'opus/48000/2', rate: 16000, step: 960 },
  event8: { rtpmap: 'telephone-event/8000', step: 160 },
  event16: { rtpmap: 'telephone-event/16000', step: 320 },
  event48: { rtpmap: 'telephone-event/48000', step: 960 },
};

/** The `[name, number]` of each format in an SDP of the server's. */
export function formatsIn(sdp) {
  return [...sdp.matchAll(/^a=rtpmap:(\d+) (\S+)/gm)].map(([, number, rtpmap]) => [
    Object.keys(FORMATS).find((name) => FORMATS[name].rtpmap === rtpmap),
    Number(number),
  ]);
}

let devices = 0;

export class RtpDevice {
  /** The `[name, number]` of the audio and the events that it sends. */
  audio = ['PCMU', 0];
  events = ['event8', 101];
  /** What it has listed, which is what it can decode. */
  formats = [this.audio, this.events];
  /** What came to its socket, and to the one that it only sends from. */
  packets = [];
  ssrc = 0x1000 + ++devices;
  /** The server's port. While it is unset, nothing is sent. */
  to;
  #sequence = 1000 * devices;
  #timestamp = 0;
  #frames = 0;
  #coders = new Map();
  #sockets = [];
  #timer;

  /**
   * It hums at `hz`, a multiple of 50. `sendsFrom` is `sdp`, the port that its SDP names; `port`,
   * another port; or `nat`, another address, which is then also the only one that reaches it.
   */
  constructor(world, { hz, sendsFrom = 'sdp' } = {}) {
    Object.assign(this, { hz, world });
    const bind = (address, receive = () => {}) => {
      this.#sockets.push(world.network.bind(address, 0, receive));
      return this.#sockets.at(-1);
    };
    const receive = (bytes) => this.#receive(bytes);
    this.named = bind('127.0.0.1', sendsFrom === 'nat' ? undefined : receive);
    this.socket = this.named;
    if (sendsFrom !== 'sdp')
      this.socket = bind(sendsFrom === 'nat' ? '127.0.0.2' : '127.0.0.1', receive);
    this.control = bind('127.0.0.1');
    this.#timer = setInterval(() => this.#tick(), 20);
    world.callers.push({ hangUp: () => this.close() });
  }

  /** `formats` are `[name, number]`. */
  sdp(formats = this.formats, ...lines) {
    this.formats = formats;
    return [
      ...['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 'c=IN IP4 127.0.0.1', 't=0 0'],
      `m=audio ${this.named.port} RTP/AVP ${formats.map(([, number]) => number).join(' ')}`,
      ...formats.map(([name, number]) => `a=rtpmap:${number} ${FORMATS[name].rtpmap}`),
      ...[`a=rtcp:${this.control.port}`, ...lines, ''],
    ].join('\r\n');
  }

  /** `step` is what the duration grows by every 20 ms. */
  async press(key, ms = 100, step = FORMATS[this.events[0]].step) {
    const [timestamp, frames] = [this.#timestamp, ms / 20];
    for (let frame = 1; frame <= frames + 2; frame++) {
      const payload = Buffer.of('0123456789*#'.indexOf(key), frame >= frames ? 0x8a : 10, 0, 0);
      payload.writeUInt16BE(Math.min(frame, frames) * step, 2);
      this.#send(this.events[1], timestamp, payload, frame === 1);
      await sleep(20);
    }
    await sleep(60);
  }

  /** The amplitude at `hz` of the last 100 ms that it got; 0 if that is not recent. */
  level(hz) {
    const last = this.packets.slice(-5).filter(({ atMs }) => atMs > performance.now() - 150);
    if (last.length < 5) return 0;
    return amplitudeAt(joined(...last.map(({ pcm }) => pcm)), hz, last[0].rate);
  }

  close() {
    clearInterval(this.#timer);
    for (const each of [...this.#sockets, ...this.#coders.values()]) each.close();
    this.#coders.clear();
    this.to = undefined;
  }

  #coder(create, name) {
    const key = `${create.name} ${name}`;
    if (!this.#coders.has(key)) this.#coders.set(key, create(name));
    return this.#coders.get(key);
  }

  #tick() {
    const [name, number] = this.audio;
    const { rate, step } = FORMATS[name];
    if (this.to && this.hz) {
      const pcm = tone(this.hz, 20, { rate });
      const payload = Buffer.alloc(pcm.length);
      const bytes = this.#coder(createEncoder, name).encode(pcm, 0, pcm.length, payload, 0);
      this.#send(number, this.#timestamp, payload.subarray(0, bytes), this.#frames++ === 0);
    }
    this.#timestamp += step;
  }

  #send(payloadType, timestamp, payload, marker) {
    if (!this.to) return;
    const sequenceNumber = ++this.#sequence & 0xffff;
    const header = new RtpHeader({
      payloadType,
      sequenceNumber,
      timestamp,
      marker,
      ssrc: this.ssrc,
    });
    this.socket.send(new RtpPacket(header, payload).serialize(), '127.0.0.1', this.to);
  }

  #receive(bytes) {
    const { header, payload } = RtpPacket.deSerialize(bytes);
    const [name] = this.formats.find(([, number]) => number === header.payloadType) ?? [];
    const rate = FORMATS[name]?.rate;
    if (!rate) return;
    const room = new Int16Array(1920);
    const samples = this.#coder(createDecoder, name).decode(payload, 0, payload.length, room, 0);
    const pcm = room.slice(0, samples);
    this.packets.push({ atMs: performance.now(), header, payload, pcm, rate });
  }
}
