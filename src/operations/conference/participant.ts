import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { MixMode, SeatSettings } from '../../media/engine/messages.js';
import type { ConfigureLegRequest } from '../../languages/mscml/requests.js';
import type { MscmlResponse } from '../../languages/mscml/responses.js';
import { Refusal } from '../../support/errors.js';
import type { Conference, Guest } from './conference.js';
import { nameAfter, teamAfter } from './teams.js';

const NO_GAIN = { kind: 'fixed', db: 0 } as const;

/** A participant leg of a conference, with what `<configure_leg>` has set (RFC 5022 5.3). */
export class Member {
  /** What teammates call it. */
  name: string | undefined;
  readonly teammates = new Set<Member>();
  settings: Omit<SeatSettings, 'teammates'>;
  /** Absent from its admission until its media is ready. */
  leg: MediaLeg | undefined;
  /** Until the MSCML in its INVITE has had its turn. */
  private arriving = true;
  /** The last mode in which it could be heard. */
  private audibleMode: MixMode = 'full';

  constructor(
    readonly conference: Conference,
    readonly guest: Guest,
    talker: boolean,
  ) {
    const clamps = { dtmfClamp: true, toneClamp: true };
    this.settings = { talker, mixMode: 'full', ...clamps, inputGain: NO_GAIN, outputGain: NO_GAIN };
  }

  /**
   * `leg` must have approached the conference's room. It gets its seat after this turn of the event
   * loop, so that the mixer never sees it without the settings in its INVITE.
   */
  sitDown(leg: MediaLeg): void {
    this.leg = leg;
    setImmediate(() => {
      this.arriving = false;
      for (const member of [this, ...this.teammates]) member.updateSeat();
    });
  }

  /** Changes only what the request names; or throws a `Refusal`, and changes nothing in the room. */
  configure(request: ConfigureLegRequest): Pick<MscmlResponse, 'team'> {
    // A coach whose agent has just hung up is refused the team, but must not join aloud.
    if (this.arriving && this.name === undefined && request.mixMode) {
      this.settings.mixMode = request.mixMode;
    }
    const { settings } = this;
    const talker = request.legType ? request.legType === 'talker' : settings.talker;
    if (talker && !settings.talker) this.conference.checkRoomForTalker();
    const name = nameAfter(this, request);
    const teammates = request.team && teamAfter(this, name, request.team);

    this.name = name;
    this.settings = {
      talker,
      mixMode: request.mixMode ?? settings.mixMode,
      dtmfClamp: request.dtmfClamp ?? settings.dtmfClamp,
      toneClamp: request.toneClamp ?? settings.toneClamp,
      inputGain: request.inputGain ?? settings.inputGain,
      outputGain: request.outputGain ?? settings.outputGain,
    };
    const { mixMode } = this.settings;
    if (mixMode !== 'mute' && mixMode !== 'parked') this.audibleMode = mixMode;
    if (teammates) this.setTeam(teammates);
    this.updateSeat();
    if (!teammates) return {};
    return { team: { id: name ?? '', teammates: [...teammates].map((each) => each.name ?? '') } };
  }

  /** Muting a parked leg would let it hear the room, and is refused. */
  mute(): void {
    if (this.settings.mixMode === 'parked') throw new Refusal(409, 'The participant is parked');
    this.configure({ type: 'configure_leg', mixMode: 'mute' });
  }

  unmute(): void {
    if (this.settings.mixMode !== 'mute') return;
    this.configure({ type: 'configure_leg', mixMode: this.audibleMode });
  }

  leave(): void {
    this.leg?.unseat();
    this.leg = undefined;
    this.setTeam(new Set());
    this.conference.remove(this);
  }

  /** Teams are symmetric (5.8), so each change is also one for the other leg. */
  private setTeam(wanted: Set<Member>): void {
    for (const other of new Set([...this.teammates, ...wanted])) {
      const change = wanted.has(other) ? 'add' : 'delete';
      this.teammates[change](other);
      other.teammates[change](this);
      other.updateSeat();
    }
  }

  private updateSeat(): void {
    if (this.arriving) return;
    const teammates = [...this.teammates].flatMap((member) => member.leg?.id ?? []);
    this.leg?.seat(this.conference.room, { ...this.settings, teammates });
  }
}
