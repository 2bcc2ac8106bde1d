// A video call on real sockets, whose camera, microphone and screen are ffmpeg processes.
// A test that uses it calls `needs(context, 'ffmpeg')` first.
import { randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { onTestFinished } from 'vitest';
import { isRtcp, SrtpSession } from 'werift-rtp';
import { sdpIn } from '../../src/services/call/bodies.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { start } from './launch.js';
import { colourName } from './video.js';

const HOST = '127.0.0.1';
const SUITE = 'AES_CM_128_HMAC_SHA1_80';
const X264 = 'libx264 -preset ultrafast -tune zerolatency -profile:v baseline';
const FORMATS = {
  'H.264 mode 0': {
    encoding: 'H264',
    fmtp: 'profile-level-id=42e01f;packetization-mode=0',
    encoder: `${X264} -x264-params slice-max-size=1100 -rtpflags h264_mode0`,
  },
  'H.264': {
    encoding: 'H264',
    fmtp: 'profile-level-id=42e01f;packetization-mode=1',
    encoder: X264,
  },
  VP8: {
    encoding: 'VP8',
    encoder: 'libvpx -deadline realtime -cpu-used 8 -lag-in-frames 0 -b:v 400k',
  },
  'H.263': { encoding: 'H263-1998', fmtp: 'SQCIF=1', encoder: 'h263 -q:v 8' },
};

export const PICTURE_SIZE = '128x96';

const keyIn = (sdp) => new RegExp(`${SUITE} inline:([\\w+/]+)`).exec(sdp)?.[1];

function mediaLines({ encoding, fmtp }, port, key) {
  const lines = [
    `m=video ${port} RTP/${key ? 'SAVP' : 'AVP'} 96`,
    `a=rtpmap:96 ${encoding}/90000`,
    fmtp && `a=fmtp:96 ${fmtp}`,
    key && `a=crypto:1 ${SUITE} inline:${key}`,
  ];
  return `${lines.filter(Boolean).join('\r\n')}\r\n`;
}

/** ffmpeg sends from a port of its own choosing, not from the one in our SDP. */
function rtpOutput(port, key) {
  const keying = key ? `-srtp_out_suite ${SUITE} -srtp_out_params ${key} srtp` : 'rtp';
  return `-f rtp ${keying}://${HOST}:${port}?pkt_size=1200&localaddr=${HOST}`;
}

function decrypter(key) {
  const secret = Buffer.from(key, 'base64');
  const [masterKey, masterSalt] = [secret.subarray(0, 16), secret.subarray(16)];
  const keys = {
    localMasterKey: masterKey,
    localMasterSalt: masterSalt,
    remoteMasterKey: masterKey,
    remoteMasterSalt: masterSalt,
  };
  return new SrtpSession({ keys, profile: 1 });
}

class FfmpegPhone {
  /** Every RTP packet of video that has come. */
  #packets = [];
  #runs = [];
  #viewer;
  #screen;
  #srtp;

  async dial(uri, format, srtp) {
    this.name = format;
    this.format = FORMATS[format];
    const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 22 });
    onTestFinished(() => socket.close());
    await once(socket.bind(0, HOST), 'listening');
    socket.on('message', (packet) => {
      if (isRtcp(packet)) return;
      this.#packets.push(packet);
      this.#forward(packet);
    });
    const { port } = socket.address();
    this.videoKey = srtp && randomBytes(30).toString('base64');
    const editSdp = (sdp) => {
      this.audioKey = keyIn(sdp);
      return `${sdp}${mediaLines(this.format, port, this.videoKey)}a=rtcp:${port}\r\n`;
    };
    this.caller = await Caller.dial(uri, { srtp: srtp && 'required', editSdp });
    onTestFinished(() => this.caller.hangUp());
    this.caller.phone.paused = true;
    const [, audio, video] = sdpIn(this.caller.answer.bodies).split(/m=(?:audio|video) /);
    [this.audioPort, this.videoPort] = [parseInt(audio), parseInt(video)];
    if (!this.videoPort) throw new Error(`The server declined ${format}`);
    this.#srtp = srtp && decrypter(keyIn(video));
    return this;
  }

  /** ffmpeg heeds no FIR or PLI, so it makes every fifth frame a keyframe. Those take several packets. */
  film(colour) {
    const source = `color=${colour}:size=${PICTURE_SIZE}:rate=15,noise=c0s=30`;
    const coding = `-pix_fmt yuv420p -threads 1 -g 5 -c:v ${this.format.encoder} -payload_type 96`;
    this.#ffmpeg(`-re -f lavfi -i ${source} ${coding} ${rtpOutput(this.videoPort, this.videoKey)}`);
  }

  /** Returns what ends the tone. */
  hum(hz) {
    const source = `sine=${hz}:sample_rate=8000:samples_per_frame=160`;
    const output = rtpOutput(this.audioPort, this.audioKey);
    const run = this.#ffmpeg(`-re -f lavfi -i ${source} -c:a pcm_mulaw ${output}`);
    return () => run.child.kill('SIGKILL');
  }

  /**
   * Has ffmpeg unpack and decode all the video of the call, past and to come. It gets the packets as
   * they are, but by RTSP: over UDP it would need a port that stays free, and could miss the first.
   */
  async watch() {
    const sdp = `v=0\r\n${mediaLines(this.format, 0)}`;
    const replies = {
      DESCRIBE: `Content-Length: ${sdp.length}\r\n\r\n${sdp}`,
      SETUP: 'Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n',
    };
    const server = createServer((socket) => {
      let request = '';
      socket.on('error', () => socket.destroy());
      socket.on('data', (text) => {
        if (this.#viewer || !(request += text).endsWith('\r\n\r\n')) return;
        const [method] = request.split(' ');
        socket.write(
          `RTSP/1.0 200 OK\r\n${/CSeq: \d+/.exec(request)}\r\n${replies[method] ?? '\r\n'}`,
        );
        request = '';
        if (method !== 'PLAY') return;
        this.#viewer = socket;
        for (const packet of this.#packets) this.#forward(packet);
      });
    });
    onTestFinished(() => void server.close());
    await once(server.listen(0, HOST), 'listening');
    const input = `-probesize 32 -threads 1 -rtsp_transport tcp -i rtsp://${HOST}:${server.address().port}/`;
    const pixel = '-vsync passthrough -enc_time_base -1 -vf scale=1:1:flags=area,format=rgb24';
    this.#screen = this.#ffmpeg(`${input} ${pixel} -threads 1 -flush_packets 1 -f rawvideo -`);
    this.#screen.child.stdout.setEncoding('latin1');
  }

  /** The mean colour of each picture so far. */
  get colours() {
    const pixels = this.#screen.stdout.match(/[^]{3}/g) ?? [];
    return pixels.map((rgb) => colourName([...Buffer.from(rgb, 'latin1')]));
  }

  /** What any of its processes has complained of. */
  get errors() {
    return this.#runs.map(({ stderr }) => stderr).join('');
  }

  /** Each packet's SSRC, and its sequence number less its index. An unbroken stream has one such pair. */
  get streams() {
    const originOf = (packet, i) =>
      `${packet.readUInt32BE(8)} ${(packet.readUInt16BE(2) - i) & 0xffff}`;
    return [...new Set(this.#packets.map(originOf))];
  }

  #ffmpeg(line) {
    this.#runs.push(start('ffmpeg', `-v error ${line}`.split(' ')));
    return this.#runs.at(-1);
  }

  /** RFC 2326 10.12 */
  #forward(packet) {
    if (!this.#viewer) return;
    const plain = this.#srtp?.decrypt(packet) ?? packet;
    this.#viewer.write(Buffer.concat([Buffer.of(0x24, 0, plain.length >> 8, plain.length), plain]));
  }
}

/** `format` is one of `FORMATS`, and `srtp` is true or absent. The phone's `caller` has the SIP side. */
export function ffmpegPhone(uri, format, srtp) {
  return new FfmpegPhone().dial(uri, format, srtp);
}
