import type { MediaDescription } from 'sdp-transform';
import { CODECS, type CodecName } from '../../media/codecs/codec.js';
import { isG711, type StreamConfig } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { agreeToAnswer, idleStream } from './audio-agreement.js';
import {
  type AudioSelection,
  type FaxConstraints,
  firstUsable,
  withSrtp,
} from './stream-selection.js';
import { formatsToOffer, merged, type SdpFormat } from './formats.js';
import { keyingForAnswer, keysToOffer } from './keying.js';
import type { Keying, KeyOffer, SrtpPolicy } from './keying.js';
import { OPPOSITE, type MediaSection } from './parse.js';
import { isT38, OUR_T38, T38_SLOT, t38Media, t38Stream } from './t38.js';
import { audioMedia, declinedMedia, type MediaSlot, slotFor } from './write.js';

export interface AudioOptions {
  /** The IP address and RTP port that the peer is told to send to. */
  address: string;
  port: number;
  /** Best first. */
  codecs: CodecName[];
  /** For a leg that has no media: our offers and answers all have a=inactive. */
  inactive?: boolean;
  /** `off` by default. */
  srtp?: SrtpPolicy;
}

/** What we offer: T.38, G.711 alone, or every codec. */
export type OfferKind = 't38' | 'g711' | 'audio';

interface LocalAudioLine {
  index: number;
  formats: SdpFormat[];
  keys: KeyOffer;
}

/** Negotiates one call's audio stream, or the T.38 stream that replaces it. */
export class AudioNegotiator {
  stream: StreamConfig | undefined;
  /** The SRTP keys of `stream`. */
  keying: Keying | undefined;
  /** What we offered, while the answer is awaited. */
  offered: LocalAudioLine | undefined;
  /** The stream in the last offer or answer that we sent. */
  lastSent: LocalAudioLine | undefined;
  /** Where the stream is among the m-lines, once there has been one. */
  private index: number | undefined;
  /** Every payload type used so far in this call, the preferred first. */
  private usedFormats: SdpFormat[] = [];

  constructor(private readonly options: AudioOptions) {}

  /** Selects the offered stream to accept, without changing any state. Throws a `Refusal`. */
  select(
    sections: MediaSection[],
    { faxing, t38Obstacle }: FaxConstraints,
  ): AudioSelection | undefined {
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

  /** Commits to the selected stream, and writes its m-line into `media`. */
  answer(
    selected: AudioSelection | undefined,
    sections: MediaSection[],
    media: MediaDescription[],
  ): StreamConfig {
    this.index = selected?.index;
    this.offered = this.lastSent = undefined;
    if (!selected) return this.idle();
    const { port, inactive } = this.options;
    const { index, stream, formats, answerFormats } = selected;
    const direction = OPPOSITE[sections[index].direction];
    const keys = keysToOffer('off', selected.keying);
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
        dtx: stream.opus?.dtx,
        crypto: keys.lines,
      });
      this.keying = selected.keying;
      this.usedFormats = merged(answerFormats, merged(formats, this.usedFormats));
    }
    this.lastSent = { index, formats: answerFormats, keys };
    return (this.stream = stream);
  }

  /**
   * An unencrypted call is re-offered without keys. a=crypto under RTP/AVP is not standard, and
   * some peers reject it, which in mid-call would end the call.
   */
  get policyToOffer(): SrtpPolicy {
    const { srtp = 'off' } = this.options;
    if (this.keying) return 'required';
    return this.stream && srtp === 'optional' ? 'off' : srtp;
  }

  canOffer(kind: OfferKind): boolean {
    if (kind === 't38') return !this.keying && this.options.srtp !== 'required';
    return kind === 'audio' || this.options.codecs.some(isG711);
  }

  /**
   * Offers every codec, the current one first, and both directions (RFC 6337 5.3). The stream keeps
   * its m-line in `slots`, even between audio and T.38 (RFC 3264 8.3.3). Other m-lines are
   * declined.
   */
  offer(kind: OfferKind, slots: MediaSlot[]): MediaDescription[] {
    const { port, inactive } = this.options;
    const keys = keysToOffer(inactive || kind === 't38' ? 'off' : this.policyToOffer, this.keying);
    const index = (this.index ??= slotFor(slots, 'audio', keys.required ? 'RTP/SAVP' : 'RTP/AVP'));
    const { mid } = slots[index];
    if (kind === 't38') slots[index] = { ...T38_SLOT, mid };
    else if (isT38(slots[index])) {
      slots[index] = { type: 'audio', protocol: 'RTP/AVP', formats: [], mid };
    }
    const media = slots.map(declinedMedia);
    if (kind === 't38') {
      media[index] = t38Media(slots[index], port, OUR_T38);
      this.offered = this.lastSent = { index, formats: [], keys };
      return media;
    }
    const codecs = this.preference().filter((codec) => kind === 'audio' || isG711(codec));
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
    this.offered = this.lastSent = { index, formats, keys };
    return media;
  }

  /** Applies the answer to `offered`, whose m-line was `slot`. Throws a `Refusal`. */
  accept(section: MediaSection, offered: LocalAudioLine, slot: MediaSlot): StreamConfig {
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
    // A session refresh offers only the accepted key, so that the peer can't switch to another and
    // back.
    if (keying) this.lastSent = { ...offered, keys: keysToOffer('off', keying) };
    this.offered = undefined;
    this.keying = keying;
    this.usedFormats = merged(usedFormats, formats);
    return (this.stream = withSrtp(stream, keying));
  }

  /** Returns a function that restores everything that `offer` changes. */
  snapshot(): () => void {
    const { index, usedFormats, offered, lastSent } = this;
    return () => Object.assign(this, { index, usedFormats, offered, lastSent });
  }

  idle(): StreamConfig {
    // With no stream yet, use a narrowband codec, so that this leg doesn't make a conference
    // wideband.
    const { codecs } = this.options;
    const codec = codecs.find((name) => CODECS[name].sampleRate === 8000) ?? codecs[0];
    return idleStream(this.stream?.format ?? { codec, payloadType: CODECS[codec].payloadType });
  }

  private preference(): CodecName[] {
    const { codecs } = this.options;
    return this.stream ? [...new Set([this.stream.format.codec, ...codecs])] : codecs;
  }
}
