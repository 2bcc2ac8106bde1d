import { ContentError } from '../../content/content-error.js';
import { collectRulesOf } from '../../languages/digit-grammars/grammar.js';
import type { ReceivedRequest } from '../../languages/mscml/read.js';
import type {
  ConfigureLegRequest,
  FaxPlayOrRecordRequest,
  IvrRequest,
  ManageContentRequest,
  MscmlRequest,
} from '../../languages/mscml/requests.js';
import type { MscmlNotification, MscmlResponse } from '../../languages/mscml/responses.js';
import { writeResponse } from '../../languages/mscml/write.js';
import type { CallContext } from '../../operations/call-context.js';
import { CollectOperation } from '../../operations/collect/collect.js';
import { FaxOperation } from '../../operations/fax/fax.js';
import type { Operation } from '../../operations/operation.js';
import { PlayOperation } from '../../operations/play/play.js';
import { sequenceOf } from '../../operations/play/sequence.js';
import { manageRecording } from '../../operations/record/manage-recording.js';
import { RecordOperation } from '../../operations/record/record.js';
import type { Body } from '../../sip/types.js';
import { Refusal } from '../../support/errors.js';
import { mscmlBody } from '../call/bodies.js';
import type { CallFax } from '../call/call-fax.js';
import type { Role } from '../service.js';
import {
  fromCollect,
  fromContentError,
  fromFax,
  fromPlay,
  fromRecord,
  type ResponseFields,
  responseTo,
  responseToFault,
  SERVER_ERROR,
} from './results.js';
import { Subscriptions } from './subscriptions.js';

const MAX_TRANSFERS = 16;

type Finish = (fields: ResponseFields) => void;

/** The MSCML front end of one call: it runs requests as operations, and gives each exactly one response. */
export class MscmlSession {
  /** The play, collect, record or fax that has yet to be answered. */
  running: IvrRequest | FaxPlayOrRecordRequest | undefined;
  private readonly subscriptions: Subscriptions;
  private readonly transfers = new Set<Promise<void>>();

  constructor(
    private readonly call: CallContext,
    private readonly fax: CallFax | undefined,
    notify: (notification: MscmlNotification) => void,
  ) {
    this.subscriptions = new Subscriptions(call, notify);
  }

  /** Resolves when the next request may start; `respond` may be called long after that. */
  async perform(
    received: ReceivedRequest,
    role: Role,
    respond: (response: MscmlResponse) => void,
  ): Promise<void> {
    const request = received.kind === 'request' ? received.request : received;
    const { reporter, keys, log } = this.call;
    const startedMs = performance.now();
    reporter.report({ type: 'request.started', request: request.type, requestId: request.id });
    const finish: Finish = (fields) => {
      if (this.running === request) this.running = undefined;
      const response = responseTo(request, fields);
      this.logResponse(response);
      if (!keys.first && !this.running) reporter.revealKeys();
      reporter.requestEnded(response, startedMs);
      respond(response);
    };
    if (received.kind === 'faulty') return finish(responseToFault(received));
    if ('maskDigits' in request && request.maskDigits) reporter.maskDigits();
    if (received.ignored.length > 0) {
      log.warn({ attributes: received.ignored }, 'Ignored unknown MSCML attributes');
    }
    try {
      await this.start(received.request, role, finish);
    } catch (error) {
      finish(this.fieldsFor(error));
    }
  }

  /** Performs the MSCML of an INVITE, and returns the bodies that answer it in the 200. */
  async performInInvite(received: ReceivedRequest | undefined, role: Role): Promise<Body[]> {
    const bodies: Body[] = [];
    if (!received) return bodies;
    await this.perform(received, role, (response) =>
      bodies.push(mscmlBody(writeResponse(response))),
    );
    return bodies;
  }

  /** Resolves when no `<managecontent>` is running any more. */
  async transfersDone(): Promise<void> {
    await Promise.all(this.transfers);
  }

  private async start(request: MscmlRequest, role: Role, finish: Finish): Promise<void> {
    switch (request.type) {
      case 'play':
      case 'playcollect':
      case 'playrecord':
        return this.startIvr(request, role, finish);
      case 'faxplay':
      case 'faxrecord':
        return this.startFax(request, role, finish);
      case 'stop':
        if (!role.ownsOperation) await this.call.operations.stop();
        return finish({});
      case 'configure_leg':
        return this.configureLeg(request, role, finish);
      case 'configure_conference':
        if (!role.configureConference) {
          throw new Refusal(400, "<configure_conference> is only for a conference's control leg");
        }
        role.configureConference(request);
        return finish({});
      case 'managecontent':
        return this.startTransfer(request, finish);
    }
  }

  private startIvr(request: IvrRequest, role: Role, finish: Finish): Promise<void> {
    const { call } = this;
    role.checkIvr?.(request);
    if (call.leg?.stream?.t38) {
      throw new Refusal(400, `<${request.type}> needs audio, but the call is on T.38`);
    }
    switch (request.type) {
      case 'play': {
        const sequence = sequenceOf(request.prompt, call.server.voices);
        return this.run(request, new PlayOperation(sequence, call), fromPlay, finish);
      }
      case 'playcollect': {
        const collect = { ...request, rules: collectRulesOf(request.rules) };
        return this.run(request, new CollectOperation(collect, call), fromCollect, finish);
      }
      case 'playrecord':
        return this.run(request, new RecordOperation(request, call), fromRecord, finish);
    }
  }

  private startFax(request: FaxPlayOrRecordRequest, role: Role, finish: Finish): Promise<void> {
    const { fax, call } = this;
    if (role.faxObstacle || !fax) {
      throw new Refusal(400, role.faxObstacle ?? 'A fax needs a call with media');
    }
    const calling = request.type === 'faxplay';
    const operation = (fax.pending = new FaxOperation({ ...request, calling }, fax, call));
    return this.run(request, operation, fromFax, (fields) => {
      if (fax.pending === operation) fax.pending = undefined;
      finish(fields);
    });
  }

  private run<Result>(
    request: IvrRequest | FaxPlayOrRecordRequest,
    operation: Operation<Result>,
    translate: (result: Result) => ResponseFields,
    finish: Finish,
  ): Promise<void> {
    this.running = request;
    return this.call.operations.start(operation, (result) =>
      finish(result === undefined ? SERVER_ERROR : translate(result)),
    );
  }

  private async configureLeg(
    request: ConfigureLegRequest,
    role: Role,
    finish: Finish,
  ): Promise<void> {
    const { operations } = this.call;
    const tookPrompts = role.takesPrompts;
    const team = role.configureLeg?.(request);
    this.subscriptions.change(request);
    const unparked = tookPrompts && !role.takesPrompts;
    if (unparked && (operations.status.phase === 'play' || this.fax?.pending))
      await operations.stop();
    finish({ team });
  }

  private startTransfer(request: ManageContentRequest, finish: Finish): void {
    if (this.transfers.size >= MAX_TRANSFERS) {
      throw new Refusal(503, `A call can have ${MAX_TRANSFERS} <managecontent> requests at once`);
    }
    const transfer = manageRecording(request, this.call.server)
      .then(
        () => ({}),
        (error: unknown) =>
          error instanceof ContentError ? fromContentError(error) : this.fieldsFor(error),
      )
      .then(finish)
      .finally(() => this.transfers.delete(transfer));
    this.transfers.add(transfer);
  }

  private fieldsFor(error: unknown): ResponseFields {
    if (error instanceof Refusal) return { code: error.code, text: error.message };
    this.call.log.error({ err: error }, 'A request failed');
    return SERVER_ERROR;
  }

  private logResponse(response: MscmlResponse): void {
    const { log, reporter } = this.call;
    const { request, id, code, reason, digits } = response;
    if (code !== 200) {
      const { text: cause, errorInfo } = response;
      return log.warn({ request, id, code, cause, errorInfo }, 'An MSCML request failed');
    }
    const shown = reporter.masksDigits ? undefined : digits;
    log.debug({ request, id, reason, digits: shown }, 'An MSCML request ended');
  }
}
