import { type RoomMember, SPEECH_POWER } from '../room-member.js';

// All in ticks of 20 ms. A claim to the floor is this much speech, which a cough falls short of.
const MIN_SPEECH_TICKS = 14;
// A longer pause ends a stretch of speech. A shorter one costs a claim half its length.
const PAUSE_TICKS = 25;
// One who has talked over the holder for this long, or is only noisy, must wait out a longer pause.
const LONG_OVERLAP_TICKS = 50;
const LONG_OVERLAP_WAIT_TICKS = 30;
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
  activeSince: number;
}

/** Who is a room's loudest talker, with hysteresis, and who were before (RFC 5022 5.6). */
export class ActiveSpeaker {
  private readonly talkers = new WeakMap<RoomMember, Talker>();
  private current: Talker | undefined = undefined;
  private ticks = 0;

  /** Higher for one who had the floor more recently; 0 for one who never did. */
  rankOf(member: RoomMember): number {
    return this.talkers.get(member)?.activeSince ?? 0;
  }

  /** Once a tick, with the seats that have sound. Returns whether the floor has changed hands. */
  listen(active: readonly RoomMember[]): boolean {
    this.ticks++;
    let winner: Talker | undefined;
    for (const member of active) {
      if (!member.isPublic || member.power < SPEECH_POWER) continue;
      const talker = this.noteSpeech(member);
      if (
        talker !== this.current &&
        talker.level > (winner?.level ?? 0) &&
        this.displacesCurrent(talker)
      ) {
        winner = talker;
      }
    }
    if (!winner) return false;
    this.current = winner;
    winner.activeSince = this.ticks;
    // A lead over the last holder says nothing about the new one.
    for (const member of active) {
      const talker = this.talkers.get(member);
      if (talker) talker.leadTicks = 0;
    }
    return true;
  }

  private noteSpeech(member: RoomMember): Talker {
    const { power } = member;
    let talker = this.talkers.get(member);
    if (!talker) {
      talker = { level: 0, spokeAt: -PAUSE_TICKS, speechTicks: 0, leadTicks: 0, activeSince: 0 };
      this.talkers.set(member, talker);
    }
    const pause = this.ticks - talker.spokeAt - 1;
    if (pause >= PAUSE_TICKS) Object.assign(talker, { level: power, speechTicks: 0, leadTicks: 0 });
    const leads = this.current && power > this.current.level * DISPLACING_RATIO;
    talker.speechTicks = Math.max(0, talker.speechTicks - pause / 2) + 1;
    talker.leadTicks = Math.max(0, Math.max(0, talker.leadTicks - pause / 2) + (leads ? 1 : -0.5));
    talker.level += (power - talker.level) * LEVEL_SMOOTHING;
    talker.spokeAt = this.ticks;
    return talker;
  }

  private displacesCurrent({ speechTicks, leadTicks }: Talker): boolean {
    if (speechTicks < MIN_SPEECH_TICKS) return false;
    if (!this.current || leadTicks >= MIN_SPEECH_TICKS) return true;
    const waitTicks = speechTicks < LONG_OVERLAP_TICKS ? MIN_SPEECH_TICKS : LONG_OVERLAP_WAIT_TICKS;
    return this.ticks - this.current.spokeAt >= waitTicks;
  }
}
