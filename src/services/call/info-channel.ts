import type { MscmlNotification } from '../../languages/mscml/responses.js';
import { MSCML_TYPE, writeNotification, writeResponse } from '../../languages/mscml/write.js';
import { VideoHandle } from '../../media/engine/video-handle.js';
import { MAX_QUEUED_REQUESTS } from '../../sip/limits.js';
import type { AnswerableRequest, Session } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { MscmlSession } from '../mscml/mscml-session.js';
import { asksForKeyframe, mscmlBody, mscmlIn, relayedKeyIn, sdpIn } from './bodies.js';
import { refuse } from './refuse.js';
import type { CallContext } from '../../operations/call-context.js';
import type { CurrentService } from './current-service.js';
import type { CallQueue } from './call-queue.js';

const MAX_UNANSWERED_REQUESTS = MAX_QUEUED_REQUESTS / 2;
// The rest of the dialog's queue is kept for the responses of running requests, and for BYE.
const MAX_BEFORE_NOTIFICATION = (MAX_QUEUED_REQUESTS * 3) / 4;

/** The INFOs of one call, in both directions. */
export class InfoChannel {
  private undelivered = 0;
  private dropping = false;

  constructor(
    private readonly session: Session,
    private readonly queue: CallQueue,
    private readonly call: CallContext,
    private readonly mscml: MscmlSession,
    private readonly service: CurrentService,
  ) {}

  /** Answers at once; the request itself waits in the call's queue. */
  receive(request: AnswerableRequest): void {
    const { queue, call, mscml, service } = this;
    try {
      if (sdpIn(request.bodies) !== undefined) {
        const warning = 'SDP must come in an INVITE or an UPDATE';
        return request.reject(415, { warning, headers: { Accept: MSCML_TYPE } });
      }
      const received = mscmlIn(request.bodies);
      const relayed = relayedKeyIn(request.bodies);
      if (asksForKeyframe(request.bodies)) VideoHandle.of(call.leg)?.sendKeyframe();
      if (!received && !relayed) return request.accept();
      // A 200 promises a response, so it is given only while one can be sent.
      if (!this.session.active) throw new Refusal(481, 'The call is ending');
      if (this.backlog >= MAX_UNANSWERED_REQUESTS) {
        throw new Refusal(503, `${MAX_UNANSWERED_REQUESTS} requests or responses are waiting`);
      }
      request.accept();
      void queue.run(async () => {
        if (relayed && call.leg) call.keyInput.keyRelayed(relayed.key, relayed.durationMs);
        if (!received) return;
        await mscml.perform(received, service.role, (response) =>
          this.send(writeResponse(response)),
        );
      });
    } catch (error) {
      refuse(request, error, this.call.log);
    }
  }

  /** Unlike a response, a notification is dropped if the peer is too far behind. */
  notify(notification: MscmlNotification): void {
    const full = this.backlog >= MAX_BEFORE_NOTIFICATION;
    if (!full) this.send(writeNotification(notification));
    else if (!this.dropping) {
      this.call.log.warn({ waiting: this.backlog }, 'Dropping notifications: the peer is too slow');
    }
    this.dropping = full || (this.dropping && this.backlog > MAX_UNANSWERED_REQUESTS);
  }

  private get backlog(): number {
    return this.queue.length + this.undelivered;
  }

  private send(xml: string): void {
    const { session } = this;
    const { log } = this.call;
    if (!session.active) return;
    this.undelivered++;
    void session
      .info([mscmlBody(xml)], { retry: 'always' })
      .catch((error: unknown) => {
        if (session.active) log.warn({ cause: messageOf(error) }, 'An INFO was not taken');
      })
      .finally(() => this.undelivered--);
  }
}
