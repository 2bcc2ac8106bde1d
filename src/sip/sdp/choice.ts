// Which of an offer's streams to take.
import { isG711, type PayloadFormat, type StreamConfig } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { agreeToOffer, type Agreement, type OwnSide } from './agreement.js';
import { type Keying, keyingForOffer, type SrtpPolicy } from './keying.js';
import type { Section } from './parse.js';
import { isT38, t38Stream } from './t38.js';

export interface FaxStance {
  /** A fax is running, so T.38 and then G.711 come before all else. */
  faxing: boolean;
  /** Why T.38 can't be taken now, if it can't. */
  t38Obstacle: string | undefined;
}

/** The call as it stands when the offer comes. */
export interface Standing extends FaxStance, OwnSide {
  format: PayloadFormat;
  policy: SrtpPolicy;
  keying: Keying | undefined;
}

export type Choice = Agreement & { index: number; keying: Keying | undefined };

export function secured(stream: StreamConfig, keying: Keying | undefined): StreamConfig {
  return keying ? { ...stream, srtp: keying.keys } : stream;
}

function takeAudio(section: Section, index: number, standing: Standing): Choice {
  const { address, codecs, usedFormats, faxing, policy } = standing;
  const inOrder = faxing ? [...new Set([...codecs.filter(isG711), ...codecs])] : codecs;
  const { stream, formats, answerFormats } = agreeToOffer(section, {
    address,
    codecs: inOrder,
    usedFormats,
  });
  const keying = keyingForOffer(section, policy, standing.keying);
  return { index, stream: secured(stream, keying), formats, answerFormats, keying };
}

function takeT38(section: Section, index: number, standing: Standing): Choice {
  const { address, format, keying, policy, t38Obstacle } = standing;
  if (t38Obstacle) throw new Refusal(488, t38Obstacle);
  if (keying || policy === 'required') {
    throw new Refusal(488, "T.38 is not encrypted, and this call's media must be");
  }
  const stream = t38Stream(section, address, format);
  return { index, stream, formats: [], answerFormats: [], keying: undefined };
}

/** Nothing if no stream is offered. If none is usable, throws the first one's refusal. */
export function firstUsable(sections: Section[], standing: Standing): Choice | undefined {
  const live = [...sections.entries()].filter(([, { port }]) => port !== 0);
  if (live.length === 0) return undefined;
  const audio = live.filter(([, { type }]) => type === 'audio');
  const t38 = live.filter(([, section]) => isT38(section));
  let refusal: Refusal | undefined;
  for (const [index, section] of standing.faxing ? [...t38, ...audio] : [...audio, ...t38]) {
    try {
      return (isT38(section) ? takeT38 : takeAudio)(section, index, standing);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal ??= error;
    }
  }
  throw refusal ?? new Refusal(488, 'The offer has no audio stream');
}
