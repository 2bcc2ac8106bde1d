import { type Seat, SPEECH_POWER } from '../seat.js';

// All in ticks of 20 ms. A claim to the floor is this much speech, which a cough falls short of.
const CLAIM_TICKS = 14;
// A longer pause ends a stretch of speech. A shorter one costs a claim half its length.
const PAUSE_TICKS = 25;
// One who has talked over the holder for this long, or is only noisy, must wait out a longer pause.
const RIVAL_TICKS = 50;
const RIVAL_WAIT_TICKS = 30;
// To take the floor from one who is still talking, a voice must be 3 dB louder.
const DISPLACING_RATIO = 2;
const LEVEL_SMOOTHING = 0.1;

interface Talker {
  /** The mean power of its recent speech. */
  level: number;
  spokeAt: number;
  /** How long it has been speaking, and for how much of that it has drowned out the holder. */
  speechTicks: number;
  leadTicks: number;
  /** When it last took the floor, or 0. */
  heldAt: number;
}

/** Who is a room's loudest talker, with hysteresis, and who were before (RFC 5022 5.6). */
export class Floor {
  private readonly talkers = new WeakMap<Seat, Talker>();
  private holder: Talker | undefined = undefined;
  private ticks = 0;

  /** Higher for one who had the floor more recently; 0 for one who never did. */
  rankOf(seat: Seat): number {
    return this.talkers.get(seat)?.heldAt ?? 0;
  }

  /** Once a tick, with the seats that have sound. Returns whether the floor has changed hands. */
  listen(active: readonly Seat[]): boolean {
    this.ticks++;
    let winner: Talker | undefined;
    for (const seat of active) {
      if (!seat.isPublic || seat.power < SPEECH_POWER) continue;
      const talker = this.noteSpeech(seat);
      if (talker !== this.holder && talker.level > (winner?.level ?? 0) && this.claims(talker)) {
        winner = talker;
      }
    }
    if (!winner) return false;
    this.holder = winner;
    winner.heldAt = this.ticks;
    // A lead over the last holder says nothing about the new one.
    for (const seat of active) {
      const talker = this.talkers.get(seat);
      if (talker) talker.leadTicks = 0;
    }
    return true;
  }

  private noteSpeech(seat: Seat): Talker {
    const { power } = seat;
    let talker = this.talkers.get(seat);
    if (!talker) {
      talker = { level: 0, spokeAt: -PAUSE_TICKS, speechTicks: 0, leadTicks: 0, heldAt: 0 };
      this.talkers.set(seat, talker);
    }
    const pause = this.ticks - talker.spokeAt - 1;
    if (pause >= PAUSE_TICKS) Object.assign(talker, { level: power, speechTicks: 0, leadTicks: 0 });
    const leads = this.holder && power > this.holder.level * DISPLACING_RATIO;
    talker.speechTicks = Math.max(0, talker.speechTicks - pause / 2) + 1;
    talker.leadTicks = Math.max(0, Math.max(0, talker.leadTicks - pause / 2) + (leads ? 1 : -0.5));
    talker.level += (power - talker.level) * LEVEL_SMOOTHING;
    talker.spokeAt = this.ticks;
    return talker;
  }

  private claims({ speechTicks, leadTicks }: Talker): boolean {
    if (speechTicks < CLAIM_TICKS) return false;
    if (!this.holder || leadTicks >= CLAIM_TICKS) return true;
    const waitTicks = speechTicks < RIVAL_TICKS ? CLAIM_TICKS : RIVAL_WAIT_TICKS;
    return this.ticks - this.holder.spokeAt >= waitTicks;
  }
}
