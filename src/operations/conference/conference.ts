import type { Engine } from '../../media/engine/engine.js';
import type { MediaRoom } from '../../media/engine/media-room.js';
import type { ConfigureConferenceRequest } from '../../languages/mscml/requests.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import { Refusal } from '../../support/errors.js';
import { Member } from './participant.js';
import { TalkerReports } from './talker-reports.js';

/** What a conference needs of a call: a participant's, or the control leg. */
export interface Guest {
  readonly callId: string;
  /** Who placed the call. */
  readonly client: string;
  notify(notification: MscmlNotification): void;
  /** Resolves when the call is over and its BYE has been answered or has failed. */
  hangUp(cause: string): Promise<void>;
}

/** A room, its participants and its control leg (RFC 5022 5). */
export class Conference {
  readonly room: MediaRoom;
  readonly members = new Set<Member>();
  /** Whether the control leg may play to and record the room. */
  hasMedia = true;
  private reservedTalkers = Infinity;
  private closing = false;
  private legsHeard: number[] = [];
  private readonly reports = new TalkerReports(
    () => this.heard().map(({ guest }) => guest.callId),
    (activeCallIds) => {
      const { id: conferenceId, talkerCount } = this;
      this.control?.notify({ type: 'conference', conferenceId, talkerCount, activeCallIds });
    },
  );

  constructor(
    /** As its first INVITE spelled it. */
    readonly id: string,
    /** The client that placed its first call. */
    readonly creator: string,
    readonly control: Guest | undefined,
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
    for (const member of this.members) if (member.settings.talker) count++;
    return count;
  }

  /** A smaller `reservedTalkers` puts nobody out; it only keeps newcomers away. */
  configure({
    reservedTalkers,
    reserveConfMedia,
    activeTalkers,
  }: ConfigureConferenceRequest): void {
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

  admit(guest: Guest, talker: boolean): Member {
    this.checkOpen();
    if (talker) this.checkRoomForTalker();
    const member = new Member(this, guest, talker);
    this.members.add(member);
    return member;
  }

  remove(member: Member): void {
    this.members.delete(member);
    if (this.members.size === 0 && !this.control && !this.closing) this.vanish();
  }

  /** Hangs up on everyone. Until they have answered, the name stays taken (5.4). */
  async close(cause: string): Promise<void> {
    if (this.closing) return;
    this.closing = true;
    this.reports.stop();
    if (this.members.size > 0) {
      await Promise.all([...this.members].map(({ guest }) => guest.hangUp(cause)));
    }
    this.vanish();
  }

  private heard(): Member[] {
    return [...this.members].filter(({ leg }) => leg && this.legsHeard.includes(leg.id));
  }

  private vanish(): void {
    this.closing = true;
    this.room.close();
    this.onGone();
  }
}
