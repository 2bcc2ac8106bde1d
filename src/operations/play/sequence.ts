import { clamp } from '../../media/codecs/saturate.js';
import { ContentError } from '../../content/content-error.js';
import type { Content, Encoding } from '../../content/prompts/library.js';
import type { SoundPacks } from '../../content/prompts/voice/sound-packs.js';
import type { GainMode, PlayRules } from '../../media/engine/messages.js';
import type { GainAndRate, PlayProgress, Prompt } from './prompt.js';

// RFC 5022 6.1.1 has a server cap these silently.
const GAIN_RANGE_DB = [-96, 24] as const;
const RATE_RANGE_PERCENT = [-75, 300] as const;
const DEEPEST_LIST = 4;

export interface GainAndSpeed {
  gainDb: number;
  gainMode: GainMode;
  speed: number;
}

export interface UrlItem {
  kind: 'url';
  url: string;
  encoding?: Encoding;
  gainAndSpeed: GainAndSpeed;
  /** How many URI lists led to it. */
  depth?: number;
  loaded?: Content;
}

export type SequenceItem =
  | UrlItem
  | { kind: 'word'; path: string; gainAndSpeed: GainAndSpeed }
  | { kind: 'silence'; silenceMs: number };

/** A prompt with its variables spelled out and its gains and rates settled; nothing is loaded. */
export interface Sequence {
  items: SequenceItem[];
  rules: PlayRules;
  stopOnError: boolean;
}

export const AS_RECORDED: GainAndSpeed = { gainDb: 0, gainMode: 'unset', speed: 1 };

/** `levels` go from the outside in: an absolute value replaces what is around it, a delta adds. */
function gainAndSpeedOf(...levels: GainAndRate[]): GainAndSpeed {
  let { gainDb, gainMode } = AS_RECORDED;
  let ratePercent = 0;
  for (const level of levels) {
    gainDb = (level.gainDb ?? gainDb) + level.gainDeltaDb;
    ratePercent = (level.ratePercent ?? ratePercent) + level.rateDeltaPercent;
    if (level.gainDb !== undefined) gainMode = 'absolute';
    else if (level.gainDeltaDb !== 0 && gainMode === 'unset') gainMode = 'relative';
  }
  const speed = 1 + clamp(ratePercent, ...RATE_RANGE_PERCENT) / 100;
  return { gainDb: clamp(gainDb, ...GAIN_RANGE_DB), gainMode, speed };
}

/** The items for the `urls` in the URI list that `list` names. */
export function entriesOf(list: UrlItem, urls: string[]): UrlItem[] {
  const depth = (list.depth ?? 0) + 1;
  if (depth <= DEEPEST_LIST) return urls.map((url) => ({ ...list, url, depth, loaded: undefined }));
  throw new ContentError(413, `URI lists are nested more than ${DEEPEST_LIST} deep`, list.url);
}

/** Throws a `Refusal` for a variable that can't be spoken. */
export function sequenceOf(prompt: Prompt, voices: SoundPacks): Sequence {
  const items = prompt.items.flatMap((item): SequenceItem[] => {
    if (item.kind === 'audio') {
      const { url, encoding } = item;
      return [{ kind: 'url', url, encoding, gainAndSpeed: gainAndSpeedOf(prompt, item) }];
    }
    const gainAndSpeed = gainAndSpeedOf(prompt);
    return voices
      .speak(item, prompt.locale)
      .map((part) =>
        'path' in part ? { kind: 'word', ...part, gainAndSpeed } : { kind: 'silence', ...part },
      );
  });
  const { repeat, delayMs, durationMs, offsetMs, stopOnError } = prompt;
  return { items, rules: { repeat, delayMs, durationMs, offsetMs }, stopOnError };
}

/** For a prompt that never started. Its offset is still the place to resume at (RFC 5022 10.5). */
export function unplayed(sequence: Sequence | undefined): PlayProgress {
  return { durationMs: 0, offsetMs: sequence?.rules.offsetMs ?? 0 };
}
