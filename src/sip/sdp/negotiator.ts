import { randomInt } from 'node:crypto';
import type { MediaDescription } from 'sdp-transform';
import { CODECS, type CodecName } from '../../codecs/codec.js';
import type { StreamConfig } from '../../rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { agreeToAnswer, agreeToOffer, idleStream, type Agreement } from './agreement.js';
import { formatsToOffer, merged, type Format } from './formats.js';
import { parseDescription, type Direction, type Section } from './parse.js';
import { audioMedia, declinedMedia, writeDescription, type Origin, type Slot } from './write.js';

export interface NegotiatorOptions {
  /** The IP address and RTP port that the peer is told to send to. */
  address: string;
  port: number;
  /** Best first. */
  codecs: CodecName[];
  /** For a leg that has no media: every offer and answer of ours says so. */
  inactive?: boolean;
}

const NEW_AUDIO_SLOT: Slot = { type: 'audio', protocol: 'RTP/AVP', formats: [] };
const OPPOSITE: Record<Direction, Direction> = {
  sendrecv: 'sendrecv',
  sendonly: 'recvonly',
  recvonly: 'sendonly',
  inactive: 'inactive',
};

/** One call's offers and answers (RFC 3264). A method that throws a `Refusal` changes nothing. */
export class Negotiator {
  private readonly origin: Origin;
  private sent = '';
  private timing = { start: 0, stop: 0 };
  private slots: Slot[] = [];
  /** The index in `slots` of the audio stream, once there has been one. */
  private audioIndex: number | undefined;
  /** Every payload type number that has had a meaning in this call, the preferred first. */
  private usedFormats: Format[] = [];
  private stream: StreamConfig | undefined;
  /** What we offered, while the answer is awaited. */
  private offered: { index: number; formats: Format[] } | undefined;
  /** The audio stream in the last SDP that we sent, be that an offer or an answer. */
  private described: Negotiator['offered'];

  constructor(private readonly options: NegotiatorOptions) {
    this.origin = { address: options.address, sessionId: randomInt(1, 2 ** 31), version: 1 };
  }

  answer(offer: string): { sdp: string; stream: StreamConfig } {
    const { timing, sections } = parseDescription(offer);
    const taken = this.firstUsable(sections);
    const media = sections.map(declinedMedia);
    if (taken) {
      const { index, stream, formats, answerFormats } = taken;
      media[index] = audioMedia(sections[index], {
        port: this.options.port,
        formats: answerFormats,
        direction: this.options.inactive ? 'inactive' : OPPOSITE[sections[index].direction],
        ptimeMs: stream.ptimeMs,
        rtcpMux: stream.rtcpMux,
      });
      this.usedFormats = merged(answerFormats, merged(formats, this.usedFormats));
    }
    this.timing = timing;
    this.slots = sections.map(({ type, protocol, formats, mid }) => ({
      type,
      protocol,
      formats: formats.slice(0, 1),
      mid,
    }));
    this.audioIndex = taken?.index;
    this.described = taken && { index: taken.index, formats: taken.answerFormats };
    this.offered = undefined;
    this.stream = taken?.stream ?? this.stream;
    return { sdp: this.publish(media), stream: taken?.stream ?? this.idle() };
  }

  /** Offers every codec, the current one first, and both directions (RFC 6337 5.3). */
  offer(): string {
    const index = (this.audioIndex ??= this.slotForAudio());
    const formats = formatsToOffer(this.preference(), this.usedFormats);
    const media = this.slots.map(declinedMedia);
    media[index] = audioMedia(this.slots[index], {
      port: this.options.port,
      formats,
      direction: this.options.inactive ? 'inactive' : 'sendrecv',
      ptimeMs: this.stream?.ptimeMs ?? 20,
      rtcpMux: true,
    });
    this.usedFormats = merged(this.usedFormats, formats);
    this.offered = this.described = { index, formats };
    return this.publish(media);
  }

  accept(answer: string): StreamConfig {
    if (!this.offered) throw new Refusal(400, 'An SDP answer came, but nothing was offered');
    const section = parseDescription(answer).sections.at(this.offered.index);
    if (!section) throw new Refusal(488, 'The SDP answer has no m= line for the audio stream');
    const { address, codecs } = this.options;
    const stream =
      section.port === 0
        ? undefined
        : agreeToAnswer(section, this.offered.formats, address, codecs);
    this.offered = undefined;
    this.stream = stream ?? this.stream;
    return stream ?? this.idle();
  }

  /** Takes the answer to `current()`, after that was sent unchanged as an offer. */
  acceptAgain(answer: string): StreamConfig {
    this.offered = this.described;
    return this.offered ? this.accept(answer) : this.idle();
  }

  /** The last SDP that we sent; empty before the first. */
  current(): string {
    return this.sent;
  }

  /** Nothing if no stream is offered. If none is usable, throws the first one's refusal. */
  private firstUsable(sections: Section[]): (Agreement & { index: number }) | undefined {
    let refusal: Refusal | undefined;
    for (const [index, section] of sections.entries()) {
      if (section.port === 0 || section.type !== 'audio') continue;
      try {
        return { index, ...agreeToOffer(section, this.options.address, this.preference()) };
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        refusal ??= error;
      }
    }
    if (sections.every(({ port }) => port === 0)) return undefined;
    throw refusal ?? new Refusal(488, 'The offer has no audio stream');
  }

  private preference(): CodecName[] {
    const { codecs } = this.options;
    return this.stream ? [...new Set([this.stream.format.codec, ...codecs])] : codecs;
  }

  /** An audio m-line that was disabled is used again (RFC 3264 8.1); else one is added. */
  private slotForAudio(): number {
    const disabled = this.slots.findIndex(
      ({ type, protocol }) => type === 'audio' && protocol === NEW_AUDIO_SLOT.protocol,
    );
    return disabled >= 0 ? disabled : this.slots.push(NEW_AUDIO_SLOT) - 1;
  }

  private idle(): StreamConfig {
    // With no stream yet, the cheapest codec: such a leg must not make a room wideband.
    const { codecs } = this.options;
    const codec = codecs.find((name) => CODECS[name].sampleRate === 8000) ?? codecs[0];
    return idleStream(this.stream?.format ?? { codec, payloadType: CODECS[codec].payloadType });
  }

  /** The version rises when, and only when, the text changes (RFC 3264 8). */
  private publish(media: MediaDescription[]): string {
    let sdp = writeDescription(this.origin, this.timing, media);
    if (this.sent !== '' && sdp !== this.sent) {
      this.origin.version++;
      sdp = writeDescription(this.origin, this.timing, media);
    }
    return (this.sent = sdp);
  }
}

/**
 * Whether the same audio goes to the same place. RTCP and the other formats that we would take
 * don't count: they differ with who made the offer, though the peer has changed nothing.
 */
export function sameStream(a: StreamConfig, b: StreamConfig): boolean {
  const essenceOf = ({ format, ptimeMs, remote, send, receive }: StreamConfig): string =>
    [format.codec, ptimeMs, remote?.address, remote?.port, send, receive].join();
  return essenceOf(a) === essenceOf(b);
}
