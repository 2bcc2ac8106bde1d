// Selects which of an offer's audio and T.38 streams to accept.
import { isG711, type PayloadFormat, type StreamConfig } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { agreeToOffer, type AudioAgreement, type LocalAudio } from './audio-agreement.js';
import { type Keying, keyingForOffer, type SrtpPolicy } from './keying.js';
import type { MediaSection } from './parse.js';
import { isT38, t38Stream } from './t38.js';

export interface FaxConstraints {
  /** A fax is running, so T.38 is preferred, and then G.711. */
  faxing: boolean;
  /** Why T.38 must be refused now, or undefined if it is allowed. */
  t38Obstacle: string | undefined;
}

/** The call's state when the offer arrives. */
export interface NegotiationState extends FaxConstraints, LocalAudio {
  format: PayloadFormat;
  policy: SrtpPolicy;
  keying: Keying | undefined;
}

export type AudioSelection = AudioAgreement & { index: number; keying: Keying | undefined };

export function withSrtp(stream: StreamConfig, keying: Keying | undefined): StreamConfig {
  return keying ? { ...stream, srtp: keying.keys } : stream;
}

function selectAudio(
  section: MediaSection,
  index: number,
  state: NegotiationState,
): AudioSelection {
  const { address, codecs, usedFormats, faxing, policy } = state;
  const inOrder = faxing ? [...new Set([...codecs.filter(isG711), ...codecs])] : codecs;
  const { stream, formats, answerFormats } = agreeToOffer(section, {
    address,
    codecs: inOrder,
    usedFormats,
  });
  const keying = keyingForOffer(section, policy, state.keying);
  return { index, stream: withSrtp(stream, keying), formats, answerFormats, keying };
}

function selectT38(section: MediaSection, index: number, state: NegotiationState): AudioSelection {
  const { address, format, keying, policy, t38Obstacle } = state;
  if (t38Obstacle) throw new Refusal(488, t38Obstacle);
  if (keying || policy === 'required') {
    throw new Refusal(488, "T.38 is not encrypted, and this call's media must be");
  }
  const stream = t38Stream(section, address, format);
  return { index, stream, formats: [], answerFormats: [], keying: undefined };
}

/** Undefined if no stream is offered. If none is usable, throws the first one's `Refusal`. */
export function firstUsable(
  sections: MediaSection[],
  state: NegotiationState,
): AudioSelection | undefined {
  const live = [...sections.entries()].filter(([, { port }]) => port !== 0);
  if (live.length === 0) return undefined;
  const audio = live.filter(([, { type }]) => type === 'audio');
  const t38 = live.filter(([, section]) => isT38(section));
  let refusal: Refusal | undefined;
  for (const [index, section] of state.faxing ? [...t38, ...audio] : [...audio, ...t38]) {
    try {
      return (isT38(section) ? selectT38 : selectAudio)(section, index, state);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal ??= error;
    }
  }
  throw refusal ?? new Refusal(488, 'The offer has no audio stream');
}
