import { randomInt } from 'node:crypto';
import type { MediaDescription } from 'sdp-transform';
import type { StreamConfig } from '../../media/rtp/stream-config.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';
import { Refusal } from '../../support/errors.js';
import { AudioNegotiator, type AudioOptions, type OfferKind } from './audio-negotiator.js';
import type { AudioSelection, FaxConstraints } from './stream-selection.js';
import { type ParsedSdp, parseDescription, type MediaSection } from './parse.js';
import { isLiveVideo, type VideoSelection } from './video-negotiator.js';
import { VideoNegotiator, type VideoOptions } from './video-negotiator.js';
import { declinedMedia, type Origin, type MediaSlot, slotFor, writeDescription } from './write.js';

export type NegotiatorOptions = AudioOptions & VideoOptions;

/** An acceptable offer from the peer. No state changes until it is answered. */
export interface ParsedOffer extends ParsedSdp {
  audio: AudioSelection | undefined;
  video: VideoSelection | undefined;
}

/** Our offer, which the peer may reject. No state changes until `accept` is called. */
export interface PendingOffer {
  sdp: string;
  accept(answer: string): StreamConfig;
}

const NO_FAX: FaxConstraints = { faxing: false, t38Obstacle: 'The offer has no audio stream' };

/**
 * One call's offers and answers (RFC 3264). A method that throws a `Refusal` changes nothing. With
 * a `videoPort` of 0, our SDP has no video.
 */
export class Negotiator {
  private readonly origin: Origin;
  private readonly audio: AudioNegotiator;
  /** Made when video is first offered, by either side. */
  private video: VideoNegotiator | undefined;
  private sent = '';
  /** The m-lines of `sent`, if it has video. */
  private sentMedia: MediaDescription[] | undefined;
  private timing = { start: 0, stop: 0 };
  private slots: MediaSlot[] = [];

  constructor(private readonly options: NegotiatorOptions) {
    this.origin = { address: options.address, sessionId: randomInt(1, 2 ** 31), version: 1 };
    this.audio = new AudioNegotiator(options);
  }

  /** The video last agreed on. */
  get videoConfig(): VideoConfig | undefined {
    return this.video?.config;
  }

  answer(offer: string, fax = NO_FAX, videoPort = 0): { sdp: string; stream: StreamConfig } {
    return this.answerTo(this.read(offer, fax), videoPort);
  }

  /** Parses an offer before it is answered, so that the caller knows whether to open a video port. */
  read(offer: string, fax = NO_FAX): ParsedOffer {
    const { timing, sections } = parseDescription(offer);
    const audio = this.audio.select(sections, fax);
    const video =
      audio && sections.some(isLiveVideo) ? this.selectVideo(sections, audio) : undefined;
    return { timing, sections, audio, video };
  }

  answerTo(offer: ParsedOffer, videoPort: number): { sdp: string; stream: StreamConfig } {
    const { sections } = offer;
    const media = sections.map(declinedMedia);
    const stream = this.audio.answer(offer.audio, sections, media);
    this.video?.answer(offer.video, sections, videoPort, media);
    this.timing = offer.timing;
    this.slots = sections.map(({ type, protocol, formats, mid }) => ({
      type,
      protocol,
      formats: formats.slice(0, 1),
      mid,
    }));
    return { sdp: this.publish(media), stream };
  }

  offer(kind: OfferKind = 'audio', videoPort = 0): string {
    const media = this.audio.offer(kind, this.slots);
    if (videoPort !== 0) this.offerVideo(videoPort, media);
    else if (this.video) this.video.lastSent = undefined;
    return this.publish(media);
  }

  /** Prepares an offer without committing to it. Undefined if this call can't use `kind`. */
  propose(kind: OfferKind, videoPort = 0): PendingOffer | undefined {
    if (!this.audio.canOffer(kind)) return undefined;
    const restore = this.snapshot();
    const sdp = this.offer(kind, videoPort);
    const commit = this.snapshot();
    restore();
    return {
      sdp,
      accept: (answer) => {
        commit();
        return this.accept(answer);
      },
    };
  }

  accept(answer: string): StreamConfig {
    const { audio, video, slots } = this;
    const { offered } = audio;
    if (!offered) throw new Refusal(400, 'An SDP answer came, but nothing was offered');
    const sections: (MediaSection | undefined)[] = parseDescription(answer).sections;
    const videoIndex = video?.lastSent?.index;
    // A phone without video may omit that m-line, which shifts the ones after it.
    if (videoIndex !== undefined && sections.length < slots.length) {
      if (sections[videoIndex]?.type !== 'video') sections.splice(videoIndex, 0, undefined);
    }
    const section = sections[offered.index];
    if (!section) throw new Refusal(488, 'The SDP answer has no m= line for the audio stream');
    const stream = audio.accept(section, offered, slots[offered.index]);
    const hasVideo = videoIndex !== undefined && section.port !== 0;
    video?.accept(hasVideo ? sections[videoIndex] : undefined, audio.keying);
    return stream;
  }

  /** Takes the answer to `current()`, after that was sent unchanged as an offer. */
  acceptAgain(answer: string): StreamConfig {
    const { audio } = this;
    audio.offered = audio.lastSent;
    return audio.offered ? this.accept(answer) : audio.idle();
  }

  /**
   * The last SDP that we sent; empty before the first. Video that the peer declined is removed from
   * it, because its port may belong to another call by now.
   */
  current(): string {
    const { video, sentMedia } = this;
    if (!video?.lastSent || video.config || !sentMedia) return this.sent;
    const { index } = video.lastSent;
    video.lastSent = undefined;
    return this.publish(sentMedia.with(index, declinedMedia(this.slots[index])));
  }

  private selectVideo(
    sections: MediaSection[],
    { stream, keying }: AudioSelection,
  ): VideoSelection {
    const { inactive, srtp = 'off' } = this.options;
    const video = (this.video ??= new VideoNegotiator(this.options));
    let obstacle = inactive ? 'A control leg has no media' : undefined;
    // Video is declined beside T.38, unless the call already has both: a session refresh must not
    // drop it.
    if (stream.t38 && !(this.audio.stream?.t38 && video.config)) obstacle = 'The call is on T.38';
    return video.select(sections, keying ? 'required' : srtp, obstacle);
  }

  private offerVideo(port: number, media: MediaDescription[]): void {
    const video = (this.video ??= new VideoNegotiator(this.options));
    const policy = this.audio.policyToOffer;
    const protocol = policy === 'required' ? 'RTP/SAVP' : 'RTP/AVP';
    const index = video.index ?? slotFor(this.slots, 'video', protocol);
    media[index] = video.offer(this.slots[index], index, port, policy);
  }

  /** Returns a function that restores everything that `offer` changes, except the version. */
  private snapshot(): () => void {
    const { sent, sentMedia } = this;
    const slots = [...this.slots];
    const restoreAudio = this.audio.snapshot();
    const lastSent = this.video?.lastSent;
    return () => {
      Object.assign(this, { sent, sentMedia, slots });
      restoreAudio();
      if (this.video) this.video.lastSent = lastSent;
    };
  }

  /** The version rises when, and only when, the text changes (RFC 3264 8). */
  private publish(media: MediaDescription[]): string {
    let sdp = writeDescription(this.origin, this.timing, media);
    if (this.sent !== '' && sdp !== this.sent) {
      this.origin.version++;
      sdp = writeDescription(this.origin, this.timing, media);
    }
    this.sentMedia = this.video?.lastSent && media;
    return (this.sent = sdp);
  }
}
