export type ToneRegion = 'north-america' | 'europe';
export type SignalType = 'busy' | 'ring' | 'CED' | 'CNG' | '400';

export interface Tone {
  lowHz: number;
  /** 0 for a single sine. */
  highHz: number;
  /** How far off a single sine may be. Pairs come from exact generators. */
  toleranceHz: number;
}

const single = (lowHz: number, toleranceHz: number): Tone => ({ lowHz, highHz: 0, toleranceHz });
const pair = (lowHz: number, highHz: number): Tone => ({ lowHz, highHz, toleranceHz: 0 });

const AMERICAN_DIAL = pair(350, 440);
const AMERICAN_RING = pair(440, 480);
const AMERICAN_BUSY = pair(480, 620);
const BRITISH_RING = pair(400, 450);
const HZ_400 = single(400, 12);
const HZ_425 = single(425, 12);
const FAX_CALLING = single(1100, 40);
const FAX_ANSWER = single(2100, 20);

export const TONES = [
  HZ_400,
  HZ_425,
  FAX_CALLING,
  FAX_ANSWER,
  AMERICAN_DIAL,
  AMERICAN_RING,
  AMERICAN_BUSY,
  BRITISH_RING,
];

export type Range = readonly [min: number, max: number];

export interface Cadence {
  type: SignalType;
  tone: Tone;
  /** The length of a burst. With no upper limit, the signal is reported while it sounds. */
  burstMs: Range;
  /** If given, the signal needs two bursts with this pause between them. */
  pauseMs?: Range;
  /** If given, this much silence must follow. */
  restMs?: number;
  /** After a longer pause than this, the signal is a new occurrence. */
  overAfterMs: number;
}

export const LONGEST_PAUSE_MS = 6000;

const BUSY = { type: 'busy', burstMs: [300, 660], pauseMs: [300, 660], overAfterMs: 900 } as const;
const RING = { type: 'ring', restMs: 1000, overAfterMs: LONGEST_PAUSE_MS } as const;

const EVERYWHERE: Cadence[] = [
  { type: 'CNG', tone: FAX_CALLING, burstMs: [380, 660], overAfterMs: 4000 },
  { type: 'CED', tone: FAX_ANSWER, burstMs: [400, Infinity], overAfterMs: 200 },
];

export const CADENCES: Record<ToneRegion, Cadence[]> = {
  'north-america': [
    ...EVERYWHERE,
    { ...BUSY, tone: AMERICAN_BUSY },
    { ...RING, tone: AMERICAN_RING, burstMs: [800, 2500] },
    { type: '400', tone: HZ_400, burstMs: [400, Infinity], overAfterMs: 200 },
  ],
  europe: [
    ...EVERYWHERE,
    { ...BUSY, tone: HZ_425 },
    { ...BUSY, tone: HZ_400 },
    { ...RING, tone: HZ_425, burstMs: [800, 1700] },
    { ...RING, tone: BRITISH_RING, burstMs: [300, 500], pauseMs: [120, 320] },
    // Longer than a burst of the British busy signal, which has the same pitch.
    { type: '400', tone: HZ_400, burstMs: [680, Infinity], overAfterMs: 200 },
  ],
};
