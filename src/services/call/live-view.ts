import type { Member } from '../../operations/conference/participant.js';
import type { CallView, LiveCall, LiveConference } from '../../events/call-view.js';
import { Refusal } from '../../support/errors.js';
import type { Call } from './call.js';
import type { Context } from '../../operations/server-context.js';
import { placeOf } from '../routes.js';

function describe({ record, parts }: Call): LiveCall | undefined {
  if (!parts || record.startedAtMs === undefined) return undefined;
  const { role, equipment } = parts;
  const { stream } = equipment.media;
  const { running } = equipment.requests;
  const { command: phase, durationMs } = equipment.ivr.status;
  return {
    id: record.id,
    callId: record.callId,
    from: record.from,
    tags: record.tags,
    ...placeOf(role.route),
    role: role.kind,
    durationMs: Math.round(performance.now() - record.startedAtMs),
    codec: stream?.format.codec,
    encrypted: stream?.srtp !== undefined,
    video: record.video,
    mode: role.member?.settings.mixMode,
    talker: role.member?.settings.talker,
    request: running && { type: running.type, id: running.id, phase, durationMs },
    legId: equipment.leg?.id,
  };
}

/** Reads the calls when asked, so that it costs them nothing while nobody looks. */
export class LiveView implements CallView {
  constructor(
    private readonly byId: ReadonlyMap<string, Call>,
    private readonly context: Context,
  ) {}

  calls(): LiveCall[] {
    return [...this.byId.values()].flatMap((call) => describe(call) ?? []);
  }

  call(id: string): LiveCall | undefined {
    const call = this.byId.get(id);
    return call && describe(call);
  }

  conferences(): LiveConference[] {
    return this.context.conferences.all().map(({ id, room, members, talkerCount, control }) => ({
      id,
      roomId: room.id,
      participants: members.size,
      talkers: talkerCount,
      controlled: control !== undefined,
    }));
  }

  counts(): { calls: number; conferences: number } {
    return { calls: this.byId.size, conferences: this.context.conferences.size };
  }

  mute(id: string): void {
    this.moderate(id, (member) => member.mute());
  }

  unmute(id: string): void {
    this.moderate(id, (member) => member.unmute());
  }

  drop(id: string): void {
    void this.find(id).hangUp('an operator dropped it');
  }

  masksDigits(callId: string): boolean {
    return this.context.journal.masksDigits(callId);
  }

  private moderate(id: string, change: (member: Member) => void): void {
    const { record, parts } = this.find(id);
    const member = parts?.role.member;
    if (!member) throw new Refusal(409, 'The call is not a participant in a conference');
    const before = member.settings.mixMode;
    change(member);
    const mode = member.settings.mixMode;
    if (mode === before) return;
    record.report({ type: 'conference.moderated', conference: member.conference.id, mode });
  }

  private find(id: string): Call {
    const call = this.byId.get(id);
    if (!call?.parts) throw new Refusal(404, 'There is no such call');
    return call;
  }
}
