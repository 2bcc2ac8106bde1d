// An RtpSession on virtual time, with werift-rtp building what it gets and reading what it sends.
import { RtcpPacketConverter, RtpHeader, RtpPacket } from 'werift-rtp';
import { CODECS } from '../../../src/media/codecs/codec.js';
import { createEncoder } from '../../../src/media/codecs/registry.js';
import { RtpSession } from '../../../src/media/rtp/rtp-session.js';

export const EVENT_TYPE = 101;

export function configFor(codec = 'PCMU', changes = {}) {
  const formatOf = (name) => ({ codec: name, payloadType: CODECS[name].payloadType });
  return {
    format: formatOf(codec),
    receiveFormats: (codec.startsWith('PCM') ? ['PCMU', 'PCMA'] : [codec]).map(formatOf),
    eventFormats: [{ payloadType: EVENT_TYPE, clockRate: CODECS[codec].clockRate }],
    ptimeMs: 20,
    remote: { address: '127.0.0.1', port: 4000, rtcpAddress: '127.0.0.1', rtcpPort: 4001 },
    rtcpMux: false,
    send: true,
    receive: true,
    ...changes,
  };
}

export function datagram({ sequence, timestamp, payload, ssrc = 0xfedcba98, ...fields }) {
  const numbers = { sequenceNumber: sequence & 0xffff, timestamp: timestamp >>> 0, ssrc };
  return new RtpPacket(new RtpHeader({ ...numbers, ...fields }), Buffer.from(payload)).serialize();
}

/** Cuts `pcm` into packets whose lengths go round `sizesMs`. Each arrives as it is complete. */
export function stream(pcm, { codec = 'PCMU', sizesMs = [20], startMs = 0, ...first } = {}) {
  const { sampleRate, clockRate, payloadType } = CODECS[codec];
  const { sequence = 1000, timestamp = 5000, ssrc } = first;
  const encoder = createEncoder(codec);
  const out = new Uint8Array(4000);
  const packets = [];
  for (let from = 0, n = 0; ; n++) {
    const samples = (sizesMs[n % sizesMs.length] * sampleRate) / 1000;
    if (from + samples > pcm.length) break;
    packets.push({
      atMs: startMs + (1000 * (from + samples)) / sampleRate - 5,
      payloadType,
      ssrc,
      sequence: sequence + n,
      timestamp: timestamp + (from * clockRate) / sampleRate,
      payload: out.slice(0, encoder.encode(pcm, from, samples, out, 0)),
    });
    from += samples;
  }
  encoder.close();
  return packets;
}

export class Rig {
  media = [];
  control = [];
  keys = [];
  nowMs = 0;

  constructor(config = configFor(), startMs = 0) {
    this.config = config;
    this.nowMs = startMs;
    this.frame = new Int16Array(CODECS[config.format.codec].sampleRate / 50);
    this.session = this.open();
  }

  open(carried) {
    const copy = (packet, bytes) => Buffer.from(packet.subarray(0, bytes));
    const wire = {
      sendMedia: (...sent) => {
        const { header, payload } = RtpPacket.deSerialize(copy(...sent));
        this.media.push({ atMs: this.nowMs, ...header, payload });
      },
      sendControl: (...sent) => {
        const parts = RtcpPacketConverter.deSerialize(copy(...sent));
        this.control.push({ atMs: this.nowMs, parts, bytes: copy(...sent) });
      },
    };
    const keys = {
      keyDown: (key) => this.keys.push(`${key} down`),
      keyUp: (key, durationMs) => this.keys.push(`${key} up ${durationMs}`),
    };
    return new RtpSession(this.config, wire, keys, this.nowMs, carried);
  }

  /** Continues the session as another thread would. */
  move(takesMs = 0) {
    const carried = structuredClone(this.session.exportState());
    this.session.close();
    this.nowMs += takesMs;
    this.session = this.open(carried);
  }

  receive(bytes) {
    this.session.receive(bytes, bytes.length, this.nowMs);
  }

  /** Ticks until `untilMs`, delivering each packet at the first tick from its `atMs` on. */
  play(packets, untilMs, afterTick = () => {}) {
    const due = packets.toSorted((a, b) => a.atMs - b.atMs);
    const heard = new Int16Array(((untilMs - this.nowMs) / 20) * this.frame.length);
    for (let next = 0, at = 0; at < heard.length; at += this.frame.length) {
      this.nowMs += 20;
      for (; due[next]?.atMs <= this.nowMs; next++) {
        this.receive(due[next].bytes ?? datagram(due[next]));
      }
      if (this.session.pull(this.frame, this.nowMs) > 0) heard.set(this.frame, at);
      afterTick(this.nowMs);
    }
    return heard;
  }
}
