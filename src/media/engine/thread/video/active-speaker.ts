import { type RoomMember, SPEECH_POWER } from '../room-member.js';

// Times are in ticks of 20 ms. Becoming the active speaker takes this much speech, which is more
// than a cough.
const MIN_SPEECH_TICKS = 14;
// A longer pause resets a talker's speech time. A shorter one reduces it by half the pause's
// length.
const PAUSE_TICKS = 25;
// A leg that has overlapped the speaker this long may be only noisy, so it must wait for a longer
// pause.
const LONG_OVERLAP_TICKS = 50;
const LONG_OVERLAP_WAIT_TICKS = 30;
// To displace a speaker who is still talking, a talker must be 3 dB louder.
const DISPLACING_RATIO = 2;
const LEVEL_SMOOTHING = 0.1;

interface Talker {
  /** The mean power of its recent speech. */
  level: number;
  spokeAt: number;
  /**
   * How long it has been speaking, and for how much of that it was louder than the active speaker.
   */
  speechTicks: number;
  leadTicks: number;
  /** The tick on which it last became the active speaker, or 0. */
  activeSince: number;
}

/**
 * Tracks a room's active speaker, with hysteresis, and the order of the earlier ones (RFC 5022
 * 5.6).
 */
export class ActiveSpeaker {
  private readonly talkers = new WeakMap<RoomMember, Talker>();
  private current: Talker | undefined = undefined;
  private ticks = 0;

  /** Higher for a more recent active speaker; 0 for a member that never was one. */
  rankOf(member: RoomMember): number {
    return this.talkers.get(member)?.activeSince ?? 0;
  }

  /**
   * Once a tick, with the members that have sound. Returns whether the active speaker has changed.
   */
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
    // Leads were measured against the previous speaker, so they start again.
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
