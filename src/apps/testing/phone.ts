import { randomInt } from 'node:crypto';
import { RtpHeader, RtpPacket } from 'werift-rtp';
import {
  CODECS,
  type CodecName,
  type Encoder,
  FRAME_MS,
  type SampleRate,
} from '../../media/codecs/codec.js';
import { createEncoder, prepareCodec } from '../../media/codecs/registry.js';
import { writeKeyTone } from '../../media/dsp/tones/tone-generator.js';
import { SrtpSession } from '../../media/rtp/srtp/srtp-session.js';
import type { StreamConfig } from '../../media/rtp/stream-config.js';
import type { SrtpPolicy } from '../../sip/sdp/keying.js';
import { Negotiator } from '../../sip/sdp/negotiator.js';
import type { DatagramSocket, Network } from '../../sip/transport/network.js';
import { SOCKET_NETWORK } from '../../sip/transport/socket-network.js';
import { KEYS } from '../../support/keys.js';
import { Timer } from '../../support/timer.js';
import { ReceivedAudio, type ReceivedPacket } from './received-audio.js';
import { OutgoingAudio } from './outgoing-audio.js';
import type { VideoStream, PhoneVideo } from './video/video-stream.js';

const EVENT_VOLUME = 10;
// RFC 4733 2.5.1.4: the last report of an event is sent three times.
const END_REPORTS = 3;
const SRTP_TAG_SPACE = Buffer.alloc(14);

export interface PhoneOptions {
  /** Its own address; 127.0.0.1 by default. */
  host?: string;
  /** Best first; PCMU by default. */
  codecs?: CodecName[];
  /** `off` by default. `optional` offers keys on RTP/AVP, and `required` on RTP/SAVP. */
  srtp?: SrtpPolicy;
  video?: PhoneVideo;
  network?: Network;
}

export interface PressOptions {
  /** As RFC 4733 events (the default), as tones in the audio, or both at once. */
  as?: 'event' | 'tone' | 'both';
  durationMs?: number;
  gapMs?: number;
}

/** The media side of a caller: it sends audio and DTMF, and keeps the audio that it receives. */
export class Phone {
  /** While true it sends no audio packets, like a phone that suppresses silence. */
  paused = false;
  /** Absent unless it was opened with video. */
  video: VideoStream | undefined;
  private readonly outgoingAudio = new OutgoingAudio();
  private readonly receivedAudio = new ReceivedAudio();
  private readonly timer = new Timer();
  private socket!: DatagramSocket;
  private negotiator!: Negotiator;
  private stream: StreamConfig | undefined;
  private srtp: SrtpSession | undefined;
  private encoder: Encoder | undefined;
  private readonly ssrc = randomInt(2 ** 32);
  private sequence = randomInt(2 ** 16);
  private timestamp = randomInt(2 ** 32);
  private event: { code: number; start: number; frames: number; sent: number } | undefined;
  private closed = false;

  static async open(options: PhoneOptions = {}): Promise<Phone> {
    const { host = '127.0.0.1', codecs = ['PCMU'], network = SOCKET_NETWORK, srtp } = options;
    await Promise.all(codecs.map(prepareCodec));
    const phone = new Phone();
    phone.socket = await network.bindDatagram(host, 0, (bytes) => phone.receive(bytes));
    if (options.video) await phone.openVideo(options.video, network, host);
    const videoCodecs = phone.video?.codecs;
    phone.negotiator = new Negotiator({
      address: host,
      port: phone.port,
      codecs,
      srtp,
      videoCodecs,
    });
    phone.tick(performance.now());
    return phone;
  }

  get port(): number {
    return this.socket.port;
  }

  /** The sample rate of sent and received audio, which depends on the codec. */
  get sampleRate(): SampleRate {
    return CODECS[this.stream?.format.codec ?? 'PCMU'].sampleRate;
  }

  get packets(): readonly ReceivedPacket[] {
    return this.receivedAudio.packets;
  }

  offer(): string {
    const sdp = this.negotiator.offer('audio', this.video?.port);
    return this.video?.describe(sdp, 'offer') ?? sdp;
  }

  accept(answer: string): void {
    this.use(this.negotiator.accept(answer));
  }

  answer(offer: string): string {
    const { sdp, stream } = this.negotiator.answer(offer, undefined, this.video?.port);
    this.use(stream);
    return this.video?.describe(sdp, 'answer') ?? sdp;
  }

  /**
   * Sends samples at `sampleRate`, after any that are queued. Resolves when they have been sent.
   */
  say(pcm: Int16Array): Promise<void> {
    return this.closed ? Promise.resolve() : this.outgoingAudio.enqueue(pcm);
  }

  /** Sends a steady tone whenever no sound is queued. */
  hum(hz: number, amplitude = 6000): void {
    this.outgoingAudio.setTone(hz, amplitude);
  }

  hush(): void {
    this.outgoingAudio.clear();
  }

  /** Sends DTMF digits. Resolves after the gap that follows the last one. */
  async press(keys: string, options: PressOptions = {}): Promise<void> {
    const { as = 'event', durationMs = 100, gapMs = 80 } = options;
    const samplesIn = (ms: number): number => Math.round((ms * this.sampleRate) / 1000);
    for (const key of keys.toUpperCase()) {
      if (!KEYS.includes(key)) throw new RangeError(`"${key}" is not one of the keys ${KEYS}`);
      const sound = new Int16Array(samplesIn(durationMs + gapMs));
      if (as !== 'event')
        writeKeyTone(key, this.sampleRate, 0, sound.subarray(0, samplesIn(durationMs)));
      if (as !== 'tone') {
        if (!this.stream?.eventFormats.length) throw new Error('The call has no telephone-event');
        const frames = Math.ceil(durationMs / FRAME_MS);
        this.event = { code: KEYS.indexOf(key), start: this.timestamp, frames, sent: 0 };
      }
      await this.say(sound);
    }
  }

  /** The received audio, from the packet with index `fromPacket` on. */
  heard(fromPacket = 0): Int16Array {
    return this.receivedAudio.audio(fromPacket);
  }

  /** The next `durationMs` of received audio; less if the call ends first. */
  listen(durationMs: number): Promise<Int16Array> {
    return this.closed ? Promise.resolve(new Int16Array(0)) : this.receivedAudio.listen(durationMs);
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    this.timer.clear();
    this.outgoingAudio.clear();
    this.receivedAudio.close();
    this.encoder?.close();
    await Promise.all([this.socket.close(), this.video?.close()]);
  }

  private async openVideo(video: PhoneVideo, network: Network, host: string): Promise<void> {
    try {
      const { VideoStream } = await import('./video/video-stream.js');
      this.video = await VideoStream.open(video, network, host);
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  private use(stream: StreamConfig): void {
    if (this.closed) return;
    if (stream.format.codec !== this.stream?.format.codec) {
      this.encoder?.close();
      this.encoder = createEncoder(stream.format.codec);
    }
    if (stream.srtp)
      (this.srtp ??= new SrtpSession(stream.srtp)).rekey(stream.srtp, performance.now());
    this.stream = stream;
    this.video?.use(this.negotiator.videoConfig);
  }

  private receive(bytes: Buffer): void {
    const format = this.stream?.receiveFormats.find(
      ({ payloadType }) => payloadType === (bytes[1] & 127),
    );
    if (!format || this.closed || bytes.length < 12 || bytes[0] >> 6 !== 2) return;
    const packet = Buffer.from(bytes);
    const srtp = this.stream?.srtp && this.srtp;
    const length = srtp?.unprotect(packet, packet.length, performance.now()) ?? packet.length;
    if (length > 0)
      this.receivedAudio.add(RtpPacket.deSerialize(packet.subarray(0, length)), format.codec);
  }

  private tick(dueMs: number): void {
    const { stream, encoder } = this;
    if (stream && encoder) {
      const frameTicks = (CODECS[stream.format.codec].clockRate * FRAME_MS) / 1000;
      const frame = this.outgoingAudio.nextFrame(this.sampleRate);
      const payload = Buffer.alloc(frame.byteLength);
      const bytes = encoder.encode(frame, 0, frame.length, payload, 0);
      if (this.event) this.reportEvent(this.event, stream.eventFormats[0].payloadType, frameTicks);
      if (!this.paused)
        this.send(stream.format.payloadType, this.timestamp, payload.subarray(0, bytes));
      this.timestamp = (this.timestamp + frameTicks) >>> 0;
    }
    this.video?.tick(performance.now());
    const nextMs = dueMs + FRAME_MS;
    this.timer.set(Math.max(0, nextMs - performance.now()), () => this.tick(nextMs));
  }

  private reportEvent(
    event: NonNullable<Phone['event']>,
    payloadType: number,
    frameTicks: number,
  ): void {
    const ended = ++event.sent >= event.frames;
    const payload = Buffer.from([event.code, (ended ? 0x80 : 0) | EVENT_VOLUME, 0, 0]);
    payload.writeUInt16BE(Math.min(0xffff, Math.min(event.sent, event.frames) * frameTicks), 2);
    this.send(payloadType, event.start, payload, event.sent === 1);
    if (event.sent === event.frames + END_REPORTS - 1) this.event = undefined;
  }

  private send(payloadType: number, timestamp: number, payload: Buffer, marker = false): void {
    const { stream, ssrc } = this;
    if (!stream?.send || !stream.remote) return;
    this.sequence = (this.sequence + 1) & 0xffff;
    const header = new RtpHeader({
      payloadType,
      sequenceNumber: this.sequence,
      timestamp,
      ssrc,
      marker,
    });
    const { address, port } = stream.remote;
    const plain = new RtpPacket(header, payload).serialize();
    const packet = Buffer.concat([plain, SRTP_TAG_SPACE]);
    const srtp = stream.srtp && this.srtp;
    const length = srtp?.protectMedia(packet, plain.length) ?? plain.length;
    this.socket.send(packet.subarray(0, length), address, port);
  }
}
