import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { MediaRoom } from '../../media/engine/media-room.js';
import type { MixMode, MemberSettings } from '../../media/engine/messages.js';
import { Refusal } from '../../support/errors.js';
import type { TalkerReport } from './talker-reports.js';
import { teamAfter, type TeamChange } from './teams.js';

const NO_GAIN = { kind: 'fixed', db: 0 } as const;

/** What a conference needs of a call: a participant's, or the control leg. */
export interface ConferenceCall {
  readonly callId: string;
  /** Who placed the call. */
  readonly client: string;
  reportTalkers(report: TalkerReport): void;
  /** Resolves when the call is over and its BYE has been answered or has failed. */
  hangUp(cause: string): Promise<void>;
}

/** What a participant needs of its conference. */
export interface Roster {
  readonly id: string;
  readonly room: MediaRoom;
  readonly participants: ReadonlySet<Participant>;
  checkRoomForTalker(): void;
  remove(participant: Participant): void;
}

export type ParticipantSettings = Omit<MemberSettings, 'teammates'>;

/** What it leaves out stays as it is. */
export interface ParticipantChange extends Partial<ParticipantSettings> {
  name?: string;
  team?: TeamChange;
}

/** A participant and its teammates, by name. */
export interface Team {
  id: string;
  teammates: string[];
}

/** One call in a conference, and how it is mixed (RFC 5022 5.3). */
export class Participant {
  /** What teammates call it. */
  name: string | undefined;
  readonly teammates = new Set<Participant>();
  settings: ParticipantSettings;
  /** Absent from its admission until its media is ready. */
  leg: MediaLeg | undefined;
  /** True until it first reaches the mixer. */
  private arriving = true;
  /** The last mode in which it could be heard. */
  private audibleMode: MixMode = 'full';

  constructor(
    readonly conference: Roster,
    readonly call: ConferenceCall,
    talker: boolean,
  ) {
    const clamps = { dtmfClamp: true, toneClamp: true };
    this.settings = { talker, mixMode: 'full', ...clamps, inputGain: NO_GAIN, outputGain: NO_GAIN };
  }

  /**
   * `leg` must already be on the room's media thread. It joins the mix only after this turn of the
   * event loop, so that the settings in its INVITE apply before anyone hears it.
   */
  attach(leg: MediaLeg): void {
    this.leg = leg;
    setImmediate(() => {
      this.arriving = false;
      for (const participant of [this, ...this.teammates]) participant.updateMixer();
    });
  }

  /** Sets the mode in which it will join. Does nothing once it has joined, or has a name. */
  setInitialMode(mixMode: MixMode): void {
    if (this.arriving && this.name === undefined) this.settings.mixMode = mixMode;
  }

  /** Throws a `Refusal` (486) if it is a listener and the conference has all its talkers. */
  checkMayTalk(): void {
    if (!this.settings.talker) this.conference.checkRoomForTalker();
  }

  /** Applies all of `change`, or throws a `Refusal` and applies none. Returns the team if `change` is about it. */
  configure(change: ParticipantChange): Team | undefined {
    const { settings, conference } = this;
    const { name = this.name, team } = change;
    if (change.talker) this.checkMayTalk();
    const others = team ? [...conference.participants].filter((other) => other !== this) : [];
    const teammates = team && teamAfter(this.teammates, others, name, team);

    this.name = name;
    this.settings = {
      talker: change.talker ?? settings.talker,
      mixMode: change.mixMode ?? settings.mixMode,
      dtmfClamp: change.dtmfClamp ?? settings.dtmfClamp,
      toneClamp: change.toneClamp ?? settings.toneClamp,
      inputGain: change.inputGain ?? settings.inputGain,
      outputGain: change.outputGain ?? settings.outputGain,
    };
    const { mixMode } = this.settings;
    if (mixMode !== 'mute' && mixMode !== 'parked') this.audibleMode = mixMode;
    if (teammates) this.setTeam(teammates);
    this.updateMixer();
    return (
      teammates && { id: name ?? '', teammates: [...teammates].map((each) => each.name ?? '') }
    );
  }

  /** Refused for a parked leg, because a muted one hears the room and a parked one must not. */
  mute(): void {
    if (this.settings.mixMode === 'parked') throw new Refusal(409, 'The participant is parked');
    this.configure({ mixMode: 'mute' });
  }

  unmute(): void {
    if (this.settings.mixMode === 'mute') this.configure({ mixMode: this.audibleMode });
  }

  leave(): void {
    this.leg?.leave();
    this.leg = undefined;
    this.setTeam(new Set());
    this.conference.remove(this);
  }

  /** Teams are symmetric (5.8), so each teammate's own team changes too. */
  private setTeam(wanted: Set<Participant>): void {
    for (const other of new Set([...this.teammates, ...wanted])) {
      const change = wanted.has(other) ? 'add' : 'delete';
      this.teammates[change](other);
      other.teammates[change](this);
      other.updateMixer();
    }
  }

  private updateMixer(): void {
    if (this.arriving) return;
    const teammates = [...this.teammates].flatMap(({ leg }) => leg?.id ?? []);
    this.leg?.join(this.conference.room, { ...this.settings, teammates });
  }
}
