import type { Engine } from '../../media/engine/engine.js';
import type { MediaRoom } from '../../media/engine/media-room.js';
import { Refusal } from '../../support/errors.js';
import { type ConferenceCall, Participant, type Roster } from './participant.js';
import { TalkerReports } from './talker-reports.js';

/** What it leaves out stays as it is. */
export interface ConferenceChange {
  reservedTalkers?: number;
  /** Whether the control leg may play to and record the room. */
  reserveConfMedia?: boolean;
  activeTalkers?: { report: boolean; intervalMs: number };
}

/** A room, its participants and its control leg (RFC 5022 5). */
export class Conference implements Roster {
  readonly room: MediaRoom;
  readonly participants = new Set<Participant>();
  /** Whether the control leg may play to and record the room. */
  hasMedia = true;
  private reservedTalkers = Infinity;
  private closing = false;
  private legsHeard: number[] = [];
  private readonly reports = new TalkerReports(
    () => this.heard().map(({ call }) => call.callId),
    (activeCallIds) => {
      const { id: conferenceId, talkerCount } = this;
      this.control?.reportTalkers({ conferenceId, talkerCount, activeCallIds });
    },
  );

  constructor(
    /** As its first INVITE spelled it. */
    readonly id: string,
    /** The client that placed its first call. */
    readonly creator: string,
    readonly control: ConferenceCall | undefined,
    engine: Engine,
    private readonly onGone: () => void,
  ) {
    this.room = engine.createRoom({
      talkers: (legs) => (this.legsHeard = legs),
      lost: (cause) => {
        void this.control?.hangUp(cause);
        void this.close(cause);
      },
    });
  }

  get talkerCount(): number {
    let count = 0;
    for (const participant of this.participants) if (participant.settings.talker) count++;
    return count;
  }

  /** A smaller `reservedTalkers` removes nobody; it only refuses newcomers. */
  configure({ reservedTalkers, reserveConfMedia, activeTalkers }: ConferenceChange): void {
    this.reservedTalkers = reservedTalkers ?? this.reservedTalkers;
    this.hasMedia = reserveConfMedia ?? this.hasMedia;
    if (!activeTalkers || this.closing) return;
    this.legsHeard = [];
    this.room.watchTalkers(activeTalkers.report);
    if (activeTalkers.report) this.reports.start(activeTalkers.intervalMs);
    else this.reports.stop();
  }

  checkOpen(): void {
    if (this.closing) throw new Refusal(486, 'The conference is closing');
  }

  checkRoomForTalker(): void {
    if (this.reservedTalkers === Infinity || this.talkerCount < this.reservedTalkers) return;
    throw new Refusal(
      486,
      `The conference has all of its ${this.reservedTalkers} reserved talkers`,
    );
  }

  admit(call: ConferenceCall, talker: boolean): Participant {
    this.checkOpen();
    if (talker) this.checkRoomForTalker();
    const participant = new Participant(this, call, talker);
    this.participants.add(participant);
    return participant;
  }

  remove(participant: Participant): void {
    this.participants.delete(participant);
    if (this.participants.size === 0 && !this.control && !this.closing) this.dispose();
  }

  /** Hangs up on everyone. Until they have answered, the name stays taken (5.4). */
  async close(cause: string): Promise<void> {
    if (this.closing) return;
    this.closing = true;
    this.reports.stop();
    if (this.participants.size > 0) {
      await Promise.all([...this.participants].map(({ call }) => call.hangUp(cause)));
    }
    this.dispose();
  }

  private heard(): Participant[] {
    return [...this.participants].filter(({ leg }) => leg && this.legsHeard.includes(leg.id));
  }

  private dispose(): void {
    this.closing = true;
    this.room.close();
    this.onGone();
  }
}
