import type { MediaLeg } from '../../media/engine/media-leg.js';
import { FaxOperation } from '../../operations/fax/fax.js';
import type { Ivr, IvrRequest } from '../../operations/operation-runner.js';
import type { LegEvents } from '../../operations/collect/key-input.js';
import { manageContent } from '../../operations/record/manage-recording.js';
import type { Outcome } from '../../operations/operation.js';
import type {
  FaxRequest,
  ManageContentRequest,
  MscmlRequest,
  RequestType,
} from '../../languages/mscml/requests.js';
import type { MscmlResponse } from '../../languages/mscml/responses.js';
import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import type { Asked, Faulty } from '../call/bodies.js';
import { type CallFax, faxObstacleIn } from '../call/call-fax.js';
import type { Context } from '../../operations/server-context.js';
import type { Role } from '../service.js';

const MOST_TRANSFERS = 16;

// RFC 5022 10 requires these even of a request that never ran.
const PLAYED_NOTHING = { playDurationMs: 0, playOffsetMs: 0 };
const FAXED_NOTHING = { faxCode: 0, pagesSent: 0, pagesReceived: 0 };
const REQUIRED: Partial<Record<RequestType, Outcome>> = {
  play: PLAYED_NOTHING,
  playcollect: { ...PLAYED_NOTHING, digits: '' },
  playrecord: { ...PLAYED_NOTHING, digits: '', recordedBytes: 0, recordedMs: 0 },
  faxplay: FAXED_NOTHING,
  faxrecord: FAXED_NOTHING,
};

export type Respond = (response: MscmlResponse) => void;

function responseTo(request: { type: RequestType; id?: string }, outcome: Outcome): MscmlResponse {
  const { type, id } = request;
  return Object.assign({ request: type, id, code: 200, text: 'OK' }, REQUIRED[type], outcome);
}

export function responseToFault(fault: Faulty): MscmlResponse {
  return responseTo(fault, { code: 400, text: fault.text });
}

/** Carries out one call's MSCML requests. Each gets exactly one response. */
export class Requests {
  /** The play, collect, record or fax that has yet to be answered. */
  running: IvrRequest | FaxRequest | undefined;
  fax: CallFax | undefined;
  private readonly transfers = new Set<Promise<void>>();

  constructor(
    readonly ivr: Ivr,
    readonly events: LegEvents,
    private readonly leg: MediaLeg | undefined,
    private readonly context: Context,
    private readonly log: Log,
  ) {}

  /** Resolves when the next request may start; `respond` may be called long after that. */
  async perform(asked: Asked, role: Role, respond: Respond): Promise<void> {
    const request = asked.kind === 'request' ? asked.request : asked;
    const { record, keys } = this.ivr.surroundings;
    const askedAtMs = performance.now();
    record.report({ type: 'request.started', request: request.type, requestId: request.id });
    const answer = (outcome: Outcome): void => {
      if (this.running === request) this.running = undefined;
      const response = responseTo(request, outcome);
      this.note(response);
      if (!keys.first && !this.running) record.revealKeys();
      record.responded(response, askedAtMs);
      respond(response);
    };
    if (asked.kind === 'faulty') return answer(responseToFault(asked));
    if ('maskDigits' in request && request.maskDigits) record.maskDigits();
    if (asked.ignored.length > 0) {
      this.log.warn({ attributes: asked.ignored }, 'Ignored unknown MSCML attributes');
    }
    try {
      await this.start(asked.request, role, answer);
    } catch (error) {
      answer(this.outcomeOf(error));
    }
  }

  async transfersDone(): Promise<void> {
    await Promise.all(this.transfers);
  }

  private async start(
    request: MscmlRequest,
    role: Role,
    answer: (outcome: Outcome) => void,
  ): Promise<void> {
    switch (request.type) {
      case 'play':
      case 'playcollect':
      case 'playrecord': {
        role.checkIvr?.(request);
        if (this.fax?.feed.carrier.type === 't38') {
          throw new Refusal(400, `<${request.type}> needs audio, but the call is on T.38`);
        }
        const operation = this.ivr.operationFor(request);
        this.running = request;
        return this.ivr.start(operation, answer);
      }
      case 'stop':
        if (role.kind !== 'announcement') await this.ivr.stop();
        return answer({});
      case 'configure_leg': {
        const tookPrompts = role.takesPrompts;
        const outcome = role.configureLeg(request);
        this.events.subscribe(request);
        if (request.signals) {
          this.leg?.watchSignals(this.events.wantsSignals ? this.context.toneRegion : undefined);
        }
        const unparked = tookPrompts && !role.takesPrompts;
        if (unparked && (this.ivr.status.command === 'play' || this.fax?.wanted))
          await this.ivr.stop();
        return answer(outcome);
      }
      case 'configure_conference':
        if (!role.configureConference) {
          throw new Refusal(400, "<configure_conference> is only for a conference's control leg");
        }
        role.configureConference(request);
        return answer({});
      case 'managecontent':
        return this.transfer(request, answer);
      case 'faxplay':
      case 'faxrecord':
        return this.startFax(request, role, answer);
    }
  }

  private async startFax(
    request: FaxRequest,
    role: Role,
    answer: (outcome: Outcome) => void,
  ): Promise<void> {
    const { fax, ivr } = this;
    const obstacle = faxObstacleIn(role);
    if (obstacle || !fax) throw new Refusal(400, obstacle ?? 'A fax needs a call with media');
    const operation = new FaxOperation(request, fax, ivr.surroundings);
    this.running = request;
    fax.wanted = operation;
    return ivr.start(operation, (outcome) => {
      if (fax.wanted === operation) fax.wanted = undefined;
      answer(outcome);
    });
  }

  private transfer(request: ManageContentRequest, answer: (outcome: Outcome) => void): void {
    if (this.transfers.size >= MOST_TRANSFERS) {
      throw new Refusal(503, `A call can have ${MOST_TRANSFERS} <managecontent> requests at once`);
    }
    const transfer = manageContent(request, this.context.resources)
      .catch((error: unknown) => this.outcomeOf(error))
      .then(answer)
      .finally(() => this.transfers.delete(transfer));
    this.transfers.add(transfer);
  }

  private outcomeOf(error: unknown): Outcome {
    if (error instanceof Refusal) return { code: error.code, text: error.message };
    this.log.error({ err: error }, 'A request failed');
    return { code: 500, text: 'Server Error', reason: 'error' };
  }

  private note(response: MscmlResponse): void {
    const { request, id, code, reason, digits } = response;
    if (code !== 200) {
      const { text: cause, errorInfo } = response;
      return this.log.warn({ request, id, code, cause, errorInfo }, 'An MSCML request failed');
    }
    const shown = this.ivr.surroundings.record.masksDigits ? undefined : digits;
    this.log.debug({ request, id, reason, digits: shown }, 'An MSCML request ended');
  }
}
