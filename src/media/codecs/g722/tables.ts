// G.722's quantisers. Levels and limits are in 1024ths of a band's scale.

export interface BandTables {
  /** The code for an error, indexed by twice its size, plus 1 if it is negative. */
  codeFor: Uint8Array;
  /** For each code, the difference that it stands for. */
  levels: Int16Array;
  /** For each code, the difference that the predictor is given. */
  feedback: Int16Array;
  /** For each code, how far it moves the logarithm of the scale. */
  logSteps: Int16Array;
  /** How many octaves the scale can rise from its floor. */
  octaves: number;
}

// The low band's 30 intervals of magnitude: where each but the last ends, and the value that it
// stands for.
const LOW_LIMITS = [
  35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1023,
  1121, 1219, 1339, 1458, 1612, 1765, 1980, 2195, 2557, 2919,
];
const LOW_MAGNITUDES = [
  17, 54, 91, 130, 170, 211, 254, 300, 347, 396, 447, 501, 558, 618, 682, 750, 822, 899, 982, 1072,
  1170, 1279, 1399, 1535, 1689, 1873, 2088, 2376, 2738, 3101,
];
// These two are indexed by a code's top four bits: the other two never reach the predictor.
const LOW_FEEDBACK = [
  0, -2557, -1612, -1121, -786, -530, -323, -150, 2557, 1612, 1121, 786, 530, 323, 150, 0,
];
const LOW_LOG_STEPS = [
  -60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60,
];

function lowCode(interval: number, negative: boolean): number {
  return (negative ? (interval < 2 ? 63 : 33) : 61) - interval;
}

// Codes 0 to 3 are never sent; if they arrive, they count as the smallest negative step.
const LOW_LEVELS = new Int16Array(64).fill(-LOW_MAGNITUDES[0]);
LOW_MAGNITUDES.forEach((magnitude, interval) => {
  LOW_LEVELS[lowCode(interval, false)] = magnitude;
  LOW_LEVELS[lowCode(interval, true)] = -magnitude;
});

function codeTable(limits: number[], code: typeof lowCode): Uint8Array {
  let interval = 0;
  return Uint8Array.from({ length: 2 * (limits.at(-1)! + 1) }, (_, index) => {
    if (index >> 1 === limits[interval]) interval++;
    return code(interval, index % 2 === 1);
  });
}

export const LOW_BAND: BandTables = {
  codeFor: codeTable(LOW_LIMITS, lowCode),
  levels: LOW_LEVELS,
  feedback: LOW_LEVELS.map((_, code) => LOW_FEEDBACK[code >> 2]),
  logSteps: LOW_LEVELS.map((_, code) => LOW_LOG_STEPS[code >> 2]),
  octaves: 9,
};

const HIGH_LEVELS = Int16Array.of(-926, -202, 926, 202);

export const HIGH_BAND: BandTables = {
  codeFor: codeTable([564], (interval, negative) => (negative ? 1 : 3) - interval),
  levels: HIGH_LEVELS,
  feedback: HIGH_LEVELS,
  logSteps: Int16Array.of(798, -214, 798, -214),
  octaves: 11,
};
