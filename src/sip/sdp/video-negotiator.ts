import type { MediaDescription } from 'sdp-transform';
import type { VideoCodec } from '../../media/codecs/video/frame.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';
import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { checkProtocol } from './audio-agreement.js';
import { payloadTypesOf } from './formats.js';
import { keyingForAnswer, keyingForOffer, keysToOffer } from './keying.js';
import type { Keying, SrtpPolicy } from './keying.js';
import { OPPOSITE, type MediaSection } from './parse.js';
import { agreeOnVideo, FEEDBACK, feedbackIn, isSlides, videoMedia } from './video-agreement.js';
import type { VideoAgreement, LocalVideoLine } from './video-agreement.js';
import { bestOf, meaningOf, packingOf, type VideoPayload } from './video-formats.js';
import { videoPayloadsOf, videoPayloadsToOffer } from './video-formats.js';
import type { MediaSlot } from './write.js';

export interface VideoOptions {
  address: string;
  /** Best first. Without any, video is declined. */
  videoCodecs?: VideoCodec[];
  /** Gets the reason when video is declined. */
  log?: Log;
}

/** What we would answer to an offer's video. */
export interface VideoSelection {
  selected: VideoAgreement | undefined;
  /** Why each of its other streams is declined. */
  causes: string[];
}

export function isLiveVideo({ type, port }: MediaSection): boolean {
  return type === 'video' && port !== 0;
}

function causeOf(error: unknown): string {
  if (error instanceof Refusal) return error.message;
  throw error;
}

/** Negotiates one call's video. Unusable video is declined, and never fails the call. */
export class VideoNegotiator {
  /** The video stream in the last offer or answer that we sent. */
  lastSent: LocalVideoLine | undefined;
  private agreed: VideoAgreement | undefined;
  /** The format of every payload type that the call's video has used. */
  private readonly meanings = new Map<number, string>();
  private readonly codecs: VideoCodec[];

  constructor(private readonly options: VideoOptions) {
    this.codecs = options.videoCodecs ?? [];
  }

  get config(): VideoConfig | undefined {
    return this.agreed?.config;
  }

  /** Where the stream in use is among the m-lines. */
  get index(): number | undefined {
    return this.agreed?.index;
  }

  /** Selects the stream to accept, without changing any state. An `obstacle` declines all. */
  select(
    sections: MediaSection[],
    policy: SrtpPolicy,
    obstacle: string | undefined,
  ): VideoSelection {
    if (this.codecs.length === 0) obstacle ??= 'Video is off on this server';
    if (obstacle) return { selected: undefined, causes: [obstacle] };
    const live = [...sections.entries()].filter(([, section]) => isLiveVideo(section));
    const hasCamera = live.some(([, section]) => !isSlides(section));
    const selection: VideoSelection = { selected: undefined, causes: [] };
    for (const [index, section] of live) {
      try {
        if (selection.selected || (hasCamera && isSlides(section))) {
          selection.causes.push('A call can have only one video stream');
        } else selection.selected = this.agreeToOffer(section, index, policy);
      } catch (error) {
        selection.causes.push(causeOf(error));
      }
    }
    return selection;
  }

  /** Writes the selected stream into `media`, unless `port` is 0. Any other video ends. */
  answer(
    selection: VideoSelection | undefined,
    sections: MediaSection[],
    port: number,
    media: MediaDescription[],
  ): void {
    this.agreed = this.lastSent = undefined;
    if (!selection) return;
    const { selected, causes } = selection;
    this.decline(
      selected && port === 0
        ? ['The server has no port or no time to spare for video', ...causes]
        : causes,
    );
    if (!selected || port === 0) return;
    const { index, payload, bandwidth, keying, config } = (this.agreed = selected);
    const section = sections[index];
    for (const type of payloadTypesOf(section)) this.meanings.set(type, 'unknown');
    for (const each of videoPayloadsOf(section, this.codecs)) {
      this.meanings.set(each.payloadType, meaningOf(each));
    }
    this.lastSent = {
      index,
      payloads: [payload],
      feedback: feedbackIn(section, payload),
      bandwidth,
      direction: OPPOSITE[section.direction],
      rtcpMux: config.rtcpMux,
      keys: keysToOffer('off', keying),
    };
    media[index] = videoMedia(section, port, this.lastSent);
  }

  /** Offers every format, the one in use first, and both directions. */
  offer(slot: MediaSlot, index: number, port: number, policy: SrtpPolicy): MediaDescription {
    const { agreed } = this;
    this.lastSent = {
      index,
      payloads: videoPayloadsToOffer(this.codecs, agreed?.payload, this.meanings),
      feedback: FEEDBACK,
      bandwidth: agreed?.bandwidth ?? [],
      direction: 'sendrecv',
      rtcpMux: true,
      keys: keysToOffer(policy, agreed?.keying),
    };
    return videoMedia(slot, port, this.lastSent);
  }

  /** Takes the answer to `lastSent`; without a `section` it has no video. */
  accept(section: MediaSection | undefined, audio: Keying | undefined): void {
    const offered = this.lastSent;
    this.agreed = undefined;
    if (!offered || !section || !isLiveVideo(section)) return;
    try {
      const { keying } = (this.agreed = this.agreeToAnswer(section, offered, audio));
      // As for audio, a session refresh offers only the accepted key.
      if (keying) this.lastSent = { ...offered, keys: keysToOffer('off', keying) };
    } catch (error) {
      this.decline([causeOf(error)]);
    }
  }

  private agreeToOffer(section: MediaSection, index: number, policy: SrtpPolicy): VideoAgreement {
    const { codecs, agreed } = this;
    checkProtocol(section, 'Video');
    const inbound = videoPayloadsOf(section, codecs);
    const payload = bestOf(inbound, codecs, agreed?.payload);
    if (policy === 'required' && section.crypto.length === 0) {
      throw new Refusal(488, "The video has no a=crypto line, and this call's media is encrypted");
    }
    return agreeOnVideo(section, this.options.address, {
      index,
      payload,
      inbound,
      feedback: feedbackIn(section, payload),
      keying: keyingForOffer(section, policy, agreed?.keying),
    });
  }

  private agreeToAnswer(
    section: MediaSection,
    { index, payloads, feedback, keys }: LocalVideoLine,
    audio: Keying | undefined,
  ): VideoAgreement {
    checkProtocol(section, 'Video');
    const codecs = this.codecs.filter((codec) => payloads.some((p) => p.format.codec === codec));
    // The answer's first format is the one to send (RFC 3264 7).
    const answered = videoPayloadsOf(section, codecs, payloads);
    const [payload] = answered;
    const keying = keyingForAnswer(section, { ...keys, required: keys.required || !!audio });
    if (audio && keying) checkKeysApart(audio, keying);
    this.meanings.set(payload.payloadType, meaningOf(payload));
    return agreeOnVideo(section, this.options.address, {
      index,
      payload,
      inbound: inboundAfter(payloads, answered),
      feedback: feedbackIn(section, payload).filter((value) => feedback.includes(value)),
      keying,
    });
  }

  private decline(causes: string[]): void {
    if (causes.length === 0) return;
    this.options.log?.info({ cause: [...new Set(causes)].join('. ') }, 'Declined a video stream');
  }
}

/**
 * The formats to accept after an answer. The peer should send with our payload types (RFC 3264
 * 5.1), but some use their own. With ours, an answered format has the answer's parameters.
 */
function inboundAfter(offered: VideoPayload[], answered: VideoPayload[]): VideoPayload[] {
  const [common, others]: VideoPayload[][] = [[], []];
  for (const ours of offered) {
    const theirs = answered.find((each) => packingOf(each) === packingOf(ours));
    if (theirs) common.push({ ...theirs, payloadType: ours.payloadType });
    else others.push(ours);
  }
  const isNew = (each: VideoPayload): boolean =>
    !common.some((ours) => ours.payloadType === each.payloadType && ours.format === each.format);
  return [...common, ...answered.filter(isNew), ...others];
}

/**
 * With a shared key, our packets could be reflected on the other stream as the peer's (RFC 4568
 * 7.1.2).
 */
function checkKeysApart({ keys: audio }: Keying, { keys: video }: Keying): void {
  if (video.theirs.secret === audio.ours.secret || audio.theirs.secret === video.ours.secret) {
    throw new Refusal(488, "The SDP answer's a=crypto repeats a key of the offer");
  }
}
