import type { Participant } from '../../operations/conference/participant.js';
import type { CallView, LiveCall, LiveConference } from '../../events/call-view.js';
import { Refusal } from '../../support/errors.js';
import type { Call } from './call.js';
import type { ServerContext } from '../../operations/server-context.js';

function describe(call: Call): LiveCall | undefined {
  const { reporter, state, service } = call;
  if (!('context' in state) || reporter.startedAtMs === undefined) return undefined;
  const { leg, operations } = state.context;
  const { role } = service;
  const stream = leg?.stream;
  const running = state.name === 'answered' ? state.answered.mscml.running : undefined;
  const { phase, durationMs } = operations.status;
  return {
    id: reporter.id,
    callId: reporter.callId,
    from: reporter.from,
    tags: reporter.tags,
    ...service.place,
    role: role.name,
    durationMs: Math.round(performance.now() - reporter.startedAtMs),
    codec: stream?.format.codec,
    encrypted: stream?.srtp !== undefined,
    video: reporter.video,
    mode: role.participant?.settings.mixMode,
    talker: role.participant?.settings.talker,
    request: running && { type: running.type, id: running.id, phase, durationMs },
    legId: leg?.id,
  };
}

/** Reads the calls when asked, so that it costs them nothing while nobody looks. */
export class LiveView implements CallView {
  constructor(
    private readonly byId: ReadonlyMap<string, Call>,
    private readonly server: ServerContext,
  ) {}

  calls(): LiveCall[] {
    return [...this.byId.values()].flatMap((call) => describe(call) ?? []);
  }

  call(id: string): LiveCall | undefined {
    const call = this.byId.get(id);
    return call && describe(call);
  }

  conferences(): LiveConference[] {
    return this.server.conferences
      .all()
      .map(({ id, room, participants, talkerCount, control }) => ({
        id,
        roomId: room.id,
        participants: participants.size,
        talkers: talkerCount,
        controlled: control !== undefined,
      }));
  }

  counts(): { calls: number; conferences: number } {
    return { calls: this.byId.size, conferences: this.server.conferences.size };
  }

  mute(id: string): void {
    this.moderate(id, (participant) => participant.mute());
  }

  unmute(id: string): void {
    this.moderate(id, (participant) => participant.unmute());
  }

  drop(id: string): void {
    void this.find(id).hangUp('an operator dropped it');
  }

  masksDigits(callId: string): boolean {
    return this.server.eventBus.masksDigits(callId);
  }

  private moderate(id: string, change: (participant: Participant) => void): void {
    const { reporter, service } = this.find(id);
    const { participant } = service.role;
    if (!participant) throw new Refusal(409, 'The call is not a participant in a conference');
    const before = participant.settings.mixMode;
    change(participant);
    const mode = participant.settings.mixMode;
    if (mode === before) return;
    reporter.report({ type: 'conference.moderated', conference: participant.conference.id, mode });
  }

  private find(id: string): Call {
    const call = this.byId.get(id);
    if (!call || !('context' in call.state)) throw new Refusal(404, 'There is no such call');
    return call;
  }
}
