// A new talker must be 3 dB louder than the one it displaces, or two equally loud ones would
// alternate.
const DISPLACING_RATIO = 2;

export interface TalkerCandidate {
  readonly loudness: number;
  readonly settings: { readonly mixMode: string };
  chosen: boolean;
}

/** Marks who is in the common mix: every `preferred` talker, and the loudest few of the rest. */
export function chooseTalkers(candidates: readonly TalkerCandidate[], places: number): void {
  let taken = 0;
  for (const candidate of candidates) {
    const { mixMode } = candidate.settings;
    if (candidate.loudness === 0 || mixMode === 'private') candidate.chosen = false;
    else if (mixMode === 'preferred') candidate.chosen = true;
    else if (candidate.chosen && ++taken > places) candidate.chosen = false;
  }
  for (let round = 0; round < places; round++) {
    let challenger: TalkerCandidate | undefined;
    let weakest: TalkerCandidate | undefined;
    for (const candidate of candidates) {
      if (candidate.settings.mixMode !== 'full') continue;
      if (!candidate.chosen) {
        if (candidate.loudness > (challenger?.loudness ?? 0)) challenger = candidate;
      } else if (!weakest || candidate.loudness < weakest.loudness) weakest = candidate;
    }
    if (!challenger) return;
    if (taken < places) taken++;
    else if (weakest && challenger.loudness > weakest.loudness * DISPLACING_RATIO) {
      weakest.chosen = false;
    } else return;
    challenger.chosen = true;
  }
}
