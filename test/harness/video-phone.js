// A scripted video endpoint for a `virtualWorld`. A test that uses it needs ffmpeg.
import { randomBytes, randomInt } from 'node:crypto';
import * as werift from 'werift-rtp';
import { joinUnits } from '../../src/media/codecs/video/h264.js';
import { keyframeTraits } from '../../src/media/codecs/video/traits.js';
import { createPacketizer } from '../../src/media/rtp/video/payloads/index.js';
import { sdpIn } from '../../src/services/call/bodies.js';
import { annexBUnits, decodeColours, videoFrames } from './video.js';

const FRAME_MS = 40;
const HOST = '127.0.0.1';
const PAYLOAD_TYPE = 96;
const UNBOUND_PORT = 9;
const PAYLOAD_FEEDBACK = 206;
const [PLI, FIR] = [1, 4];
const FORMATS = {
  H264: ['H264/90000', 'profile-level-id=42e01f;packetization-mode=1'],
  VP8: ['VP8/90000'],
  H263: ['H263-1998/90000', 'QCIF=1'],
};

/** The frame in the payloads of one timestamp. */
const JOINERS = {
  H264(payloads) {
    let fragment;
    const parts = payloads.flatMap((payload) => {
      const read = werift.H264RtpPayload.deSerialize(payload, fragment);
      fragment = read.fragment;
      return read.payload ?? [];
    });
    return joinUnits(annexBUnits(Buffer.concat(parts)));
  },
  VP8: (payloads) =>
    Buffer.concat(payloads.map((payload) => werift.Vp8RtpPayload.deSerialize(payload).payload)),
  // RFC 4629 5.1: the P bit stands for two bytes of zeros.
  H263: (payloads) =>
    Buffer.concat(payloads.flatMap((each) => [Buffer.alloc(each[0] & 4 && 2), each.subarray(2)])),
};

class VideoPhone {
  /** What has come: `{ atMs, fromPort, header }`, and `{ atMs, timestamp, codec, data }`. */
  packets = [];
  frames = [];
  /** When each request for a keyframe came. */
  requests = [];
  cnames = new Set();
  /** While true its camera sends nothing. */
  paused = false;
  /** How long it takes to answer a request. At Infinity it never does. */
  refreshDelayMs = 0;
  /** Above 1, its clock is fast. */
  clockRate = 1;
  #ssrc = randomInt(2 ** 32);
  #sequence = randomInt(2 ** 16);
  #origin = 2 ** 32 - 90_000;
  #key = randomBytes(30);
  #payloads = [];
  #next = 0;
  #refreshAtMs = Infinity;
  #film;
  #onShot;
  #packetizer;
  #srtp;
  #srtcp;

  constructor(world, options) {
    this.world = world;
    this.options = { codec: 'H264', direction: 'sendrecv', ...options };
    this.media = world.network.bind(HOST, 0, (bytes, _, port) => this.#receive(bytes, port));
    this.control = world.network.bind(HOST, 0, (bytes, _, port) => this.#receive(bytes, port));
    this.timer = setInterval(() => this.#shoot(), FRAME_MS);
    this.paint(options.colour);
  }

  /** Its camera goes on with a keyframe of this colour. Without one, it has no camera. */
  paint(colour) {
    const { codec, film } = this.options;
    const size = codec === 'H263' ? '128x96' : '64x48';
    this.colour = colour;
    this.#film = colour && videoFrames(codec, { colour, frames: 200, size, ...film });
    this.#packetizer = createPacketizer({ codec, packetizationMode: 1, parameterSets: [] });
    this.#next = 0;
  }

  /** Adds its m-line to an offer. */
  editSdp = (sdp) => {
    const { codec, direction, removed, mux, srtp, fmtp = FORMATS[codec][1] } = this.options;
    const port = this.options.behindNat ? UNBOUND_PORT : this.media.port;
    const lines = [
      `m=video ${removed ? 0 : port} RTP/${srtp ? 'SAVP' : 'AVP'} ${PAYLOAD_TYPE}`,
      `a=rtpmap:${PAYLOAD_TYPE} ${FORMATS[codec][0]}`,
      fmtp && `a=fmtp:${PAYLOAD_TYPE} ${fmtp}`,
      ...['ccm fir', 'nack pli'].map((kind) => `a=rtcp-fb:${PAYLOAD_TYPE} ${kind}`),
      mux ? 'a=rtcp-mux' : `a=rtcp:${this.control.port}`,
      srtp && `a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:${this.#key.toString('base64')}`,
      `a=${direction}`,
    ];
    return `${sdp}${lines.filter(Boolean).join('\r\n')}\r\n`;
  };

  /** Reads the server's last answer. `serverPort` is 0 if that has no video. */
  accept() {
    const section = sdpIn(this.caller.answer.bodies).split('m=video ')[1];
    this.serverPort = parseInt(section);
    const inline = /inline:([\w+/]+)/.exec(section)?.[1];
    if (!inline || inline === this.serverKey) return;
    this.serverKey = inline;
    const theirs = Buffer.from(inline, 'base64');
    const keys = {
      localMasterKey: this.#key.subarray(0, 16),
      localMasterSalt: this.#key.subarray(16),
      remoteMasterKey: theirs.subarray(0, 16),
      remoteMasterSalt: theirs.subarray(16),
    };
    this.#srtp = new werift.SrtpSession({ keys, profile: 1 });
    this.#srtcp = new werift.SrtcpSession({ keys, profile: 1 });
  }

  /** Offers again, with changed options. `user` moves the call; `audioDirection` is for holding. */
  async reinvite({ user, mscml, rekey, audioDirection = 'sendrecv', ...changes } = {}) {
    if (rekey) this.#key = randomBytes(30);
    Object.assign(this.options, changes);
    if (changes.codec) this.paint(this.colour);
    const editSdp = (sdp) => this.editSdp(sdp.replace('a=sendrecv', `a=${audioDirection}`));
    await this.caller.reinvite({ uri: user && this.world.uri(user), mscml, editSdp });
    this.accept();
  }

  /** Resolves as its camera sends a frame. */
  nextShot() {
    return new Promise((resolve) => (this.#onShot = resolve));
  }

  askForRefresh() {
    const words = [0x80c90001, this.#ssrc, 0x81ce0002, this.#ssrc, this.packets[0].header.ssrc];
    const packet = Buffer.alloc(4 * words.length);
    words.forEach((word, i) => packet.writeUInt32BE(word, 4 * i));
    const [socket, offset] = this.options.mux ? [this.media, 0] : [this.control, 1];
    socket.send(this.#srtcp?.encrypt(packet) ?? packet, HOST, this.serverPort + offset);
  }

  /** Throws unless all that has come is one stream. */
  checkPackets() {
    const { packets } = this;
    const seam = packets.findIndex(({ header, fromPort }, i) => {
      const before = packets[i - 1];
      if (!before) return false;
      const step = (header.sequenceNumber - before.header.sequenceNumber) & 0xffff;
      return step !== 1 || header.ssrc !== before.header.ssrc || fromPort !== before.fromPort;
    });
    if (seam >= 0) throw new Error(`Packet ${seam} does not follow the one before`);
  }

  /** The same, and that it starts with a keyframe. */
  checkStream() {
    const { frames } = this;
    this.checkPackets();
    if (frames.length > 0 && !keyframeTraits(frames[0].codec, frames[0].data)) {
      throw new Error('The first frame is not a keyframe');
    }
  }

  close() {
    clearInterval(this.timer);
    this.media.close();
    this.control.close();
  }

  #shoot() {
    const nowMs = performance.now();
    if (!this.#film || !this.serverPort || this.paused) return;
    if (nowMs >= this.#refreshAtMs) [this.#next, this.#refreshAtMs] = [0, Infinity];
    const frame = this.#film[this.#next++ % this.#film.length];
    const payloads = this.#packetizer.split(this.options.editFrame?.(frame) ?? frame);
    payloads.forEach(({ header: prefix, body }, i) => {
      const header = new werift.RtpHeader({
        payloadType: this.options.sendsUnder ?? PAYLOAD_TYPE,
        sequenceNumber: ++this.#sequence & 0xffff,
        timestamp: Math.round(this.#origin + nowMs * 90 * this.clockRate) >>> 0,
        ssrc: this.#ssrc,
        marker: i === payloads.length - 1,
      });
      const payload = Buffer.concat([prefix, body]);
      const packet =
        this.#srtp?.encrypt(payload, header) ?? new werift.RtpPacket(header, payload).serialize();
      this.media.send(packet, HOST, this.serverPort);
    });
    this.#onShot?.();
  }

  #receive(bytes, fromPort) {
    const atMs = performance.now();
    if (werift.isRtcp(bytes)) return this.#receiveControl(this.#srtcp?.decrypt(bytes) ?? bytes);
    const { header, payload } = werift.RtpPacket.deSerialize(this.#srtp?.decrypt(bytes) ?? bytes);
    this.packets.push({ atMs, fromPort, header });
    this.#payloads.push(payload);
    if (!header.marker) return;
    const { codec } = this.options;
    const data = JOINERS[codec](this.#payloads.splice(0));
    this.frames.push({ atMs, timestamp: header.timestamp, codec, data });
  }

  #receiveControl(bytes) {
    const parts = werift.RtcpPacketConverter.deSerialize(bytes);
    for (const { chunks } of parts) if (chunks) this.cnames.add(chunks[0].items[0].text);
    const isRequest = ({ type, feedback }) =>
      type === PAYLOAD_FEEDBACK && [PLI, FIR].includes(feedback.count);
    if (!parts.some(isRequest)) return;
    this.requests.push(performance.now());
    this.#refreshAtMs = Math.min(this.#refreshAtMs, performance.now() + this.refreshDelayMs);
  }
}

/**
 * Places a call with video, and gives its `VideoPhone`, whose `caller` has the rest. Options: `codec`,
 * `fmtp`, `colour`, `film` (more options for `videoFrames`), `direction`, `removed` (port 0), `mux`,
 * `srtp`, `behindNat` (its SDP names a wrong port), `editFrame`, `sendsUnder` (a payload type), and `mscml` for the INVITE.
 */
export async function dialVideo(world, user, options = {}) {
  const phone = new VideoPhone(world, options);
  world.callers.push({ hangUp: () => phone.close() });
  const { mscml, srtp } = options;
  phone.caller = await world.dial(user, {
    mscml,
    srtp: srtp && 'required',
    editSdp: phone.editSdp,
  });
  phone.accept();
  return phone;
}

/**
 * Has one run of ffmpeg decode all that some phones of one codec have got, and throws if it
 * complains. Gives for each phone its runs of one colour, as `{ colour, fromMs, toMs, frames }`.
 */
export function scenesOf(...phones) {
  for (const phone of phones) phone.checkStream();
  const all = phones.flatMap(({ frames }) => frames);
  const { colours, errors } = decodeColours(all);
  if (errors || colours.length !== all.length) {
    throw new Error(`ffmpeg decoded ${colours.length} of ${all.length} frames. ${errors}`);
  }
  return phones.map(({ frames }) => {
    const scenes = [];
    for (const { atMs } of frames) {
      const colour = colours.shift();
      if (scenes.at(-1)?.colour !== colour) scenes.push({ colour, fromMs: atMs, frames: 0 });
      scenes.at(-1).toMs = atMs;
      scenes.at(-1).frames++;
    }
    return scenes;
  });
}

/** Like 'red green'. */
export function story(scenes) {
  return scenes.map(({ colour }) => colour).join(' ');
}

export function storiesOf(...phones) {
  return scenesOf(...phones).map(story);
}
