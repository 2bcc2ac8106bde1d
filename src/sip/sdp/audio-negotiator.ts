import type { MediaDescription } from 'sdp-transform';
import { CODECS, type CodecName } from '../../media/codecs/codec.js';
import { isG711, type StreamConfig } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { agreeToAnswer, idleStream } from './agreement.js';
import { type Choice, type FaxStance, firstUsable, secured } from './choice.js';
import { formatsToOffer, merged, type Format } from './formats.js';
import { keyingForAnswer, keysToOffer } from './keying.js';
import type { Keying, KeyOffer, SrtpPolicy } from './keying.js';
import { OPPOSITE, type Section } from './parse.js';
import { isT38, OUR_T38, T38_SLOT, t38Media, t38Stream } from './t38.js';
import { audioMedia, declinedMedia, type Slot, slotFor } from './write.js';

export interface AudioOptions {
  /** The IP address and RTP port that the peer is told to send to. */
  address: string;
  port: number;
  /** Best first. */
  codecs: CodecName[];
  /** For a leg that has no media: every offer and answer of ours says so. */
  inactive?: boolean;
  /** `off` by default. */
  srtp?: SrtpPolicy;
}

/** What an offer of ours asks for: T.38, G.711 alone, or every codec. */
export type Wish = 't38' | 'g711' | 'audio';

interface AudioLine {
  index: number;
  formats: Format[];
  keys: KeyOffer;
}

/** The audio in one call's offers and answers, or the T.38 that stands in its place. */
export class AudioNegotiator {
  stream: StreamConfig | undefined;
  /** That of `stream`. */
  keying: Keying | undefined;
  /** What we offered, while the answer is awaited. */
  offered: AudioLine | undefined;
  /** The stream in the last SDP that we sent, be that an offer or an answer. */
  described: AudioLine | undefined;
  /** Where the stream is among the m-lines, once there has been one. */
  private index: number | undefined;
  /** Every payload type number that has had a meaning in this call, the preferred first. */
  private usedFormats: Format[] = [];

  constructor(private readonly options: AudioOptions) {}

  /** Changes nothing. Throws a `Refusal`. */
  choose(sections: Section[], { faxing, t38Obstacle }: FaxStance): Choice | undefined {
    const { address, inactive, srtp = 'off' } = this.options;
    // A leg without media has nothing to protect.
    const policy = inactive && srtp === 'required' ? 'optional' : srtp;
    const { format } = this.idle();
    const codecs = this.preference();
    const { keying, usedFormats } = this;
    return firstUsable(sections, {
      faxing,
      t38Obstacle,
      address,
      codecs,
      usedFormats,
      format,
      policy,
      keying,
    });
  }

  /** Puts the stream that was taken into `media`. */
  answer(taken: Choice | undefined, sections: Section[], media: MediaDescription[]): StreamConfig {
    this.index = taken?.index;
    this.offered = this.described = undefined;
    if (!taken) return this.idle();
    const { port, inactive } = this.options;
    const { index, stream, formats, answerFormats } = taken;
    const direction = OPPOSITE[sections[index].direction];
    const keys = keysToOffer('off', taken.keying);
    if (stream.t38) {
      media[index] = t38Media(sections[index], port, stream.t38);
      if (!stream.send || !stream.receive) media[index].direction = direction;
    } else {
      media[index] = audioMedia(sections[index], {
        port,
        formats: answerFormats,
        direction: inactive ? 'inactive' : direction,
        ptimeMs: stream.ptimeMs,
        rtcpMux: stream.rtcpMux,
        crypto: keys.lines,
      });
      this.keying = taken.keying;
      this.usedFormats = merged(answerFormats, merged(formats, this.usedFormats));
    }
    this.described = { index, formats: answerFormats, keys };
    return (this.stream = stream);
  }

  /**
   * A call that is plain is offered plain. Keys under RTP/AVP are no standard, and some peers
   * refuse them, which in mid-call would end the call.
   */
  get policyToOffer(): SrtpPolicy {
    const { srtp = 'off' } = this.options;
    if (this.keying) return 'required';
    return this.stream && srtp === 'optional' ? 'off' : srtp;
  }

  canOffer(wish: Wish): boolean {
    if (wish === 't38') return !this.keying && this.options.srtp !== 'required';
    return wish === 'audio' || this.options.codecs.some(isG711);
  }

  /**
   * Offers every codec, the current one first, and both directions (RFC 6337 5.3). Fits the stream
   * into `slots`, where it changes its kind in place (RFC 3264 8.3.3), and declines the others.
   */
  offer(wish: Wish, slots: Slot[]): MediaDescription[] {
    const { port, inactive } = this.options;
    const keys = keysToOffer(inactive || wish === 't38' ? 'off' : this.policyToOffer, this.keying);
    const index = (this.index ??= slotFor(slots, 'audio', keys.insists ? 'RTP/SAVP' : 'RTP/AVP'));
    const { mid } = slots[index];
    if (wish === 't38') slots[index] = { ...T38_SLOT, mid };
    else if (isT38(slots[index])) {
      slots[index] = { type: 'audio', protocol: 'RTP/AVP', formats: [], mid };
    }
    const media = slots.map(declinedMedia);
    if (wish === 't38') {
      media[index] = t38Media(slots[index], port, OUR_T38);
      this.offered = this.described = { index, formats: [], keys };
      return media;
    }
    const codecs = this.preference().filter((codec) => wish === 'audio' || isG711(codec));
    const formats = formatsToOffer(codecs, this.usedFormats);
    media[index] = audioMedia(slots[index], {
      port,
      formats,
      direction: inactive ? 'inactive' : 'sendrecv',
      ptimeMs: this.stream?.ptimeMs ?? 20,
      rtcpMux: true,
      crypto: keys.lines,
    });
    this.usedFormats = merged(this.usedFormats, formats);
    this.offered = this.described = { index, formats, keys };
    return media;
  }

  /** Takes the answer to `offered`, which stood in `slot`. Throws a `Refusal`. */
  accept(section: Section, offered: AudioLine, slot: Slot): StreamConfig {
    const { address, codecs } = this.options;
    if (section.port === 0) {
      this.offered = undefined;
      return this.idle();
    }
    if (isT38(slot)) {
      if (!isT38(section)) throw new Refusal(488, 'The SDP answer to T.38 is not T.38');
      this.stream = t38Stream(section, address, this.idle().format);
      this.offered = undefined;
      return this.stream;
    }
    const { usedFormats } = this;
    const { stream, formats } = agreeToAnswer(section, offered.formats, {
      address,
      codecs,
      usedFormats,
    });
    const keying = keyingForAnswer(section, offered.keys);
    // The answer to a refresh can't take another of the keys, and later return to this one.
    if (keying) this.described = { ...offered, keys: keysToOffer('off', keying) };
    this.offered = undefined;
    this.keying = keying;
    this.usedFormats = merged(usedFormats, formats);
    return (this.stream = secured(stream, keying));
  }

  /** Returns a function that brings back all that `offer` changes. */
  snapshot(): () => void {
    const { index, usedFormats, offered, described } = this;
    return () => Object.assign(this, { index, usedFormats, offered, described });
  }

  idle(): StreamConfig {
    // With no stream yet, the cheapest codec: such a leg must not make a room wideband.
    const { codecs } = this.options;
    const codec = codecs.find((name) => CODECS[name].sampleRate === 8000) ?? codecs[0];
    return idleStream(this.stream?.format ?? { codec, payloadType: CODECS[codec].payloadType });
  }

  private preference(): CodecName[] {
    const { codecs } = this.options;
    return this.stream ? [...new Set([this.stream.format.codec, ...codecs])] : codecs;
  }
}
