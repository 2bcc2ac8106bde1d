import { MSCML_TYPE, writeResponse } from '../../languages/mscml/write.js';
import { MAX_QUEUED_REQUESTS } from '../../sip/limits.js';
import type { AnswerableRequest, Session } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { asksForRefresh, mscmlBody, mscmlIn, relayedKeyIn, sdpIn } from './bodies.js';
import { refuse } from './refuse.js';
import type { Equipment } from '../../operations/call-context.js';
import type { Placement } from './current-service.js';
import type { Turns } from './call-queue.js';

const MOST_UNANSWERED_REQUESTS = MAX_QUEUED_REQUESTS / 2;
// The rest of the dialog's queue is kept for the responses of running requests, and for BYE.
const MOST_BEFORE_NOTIFICATION = (MAX_QUEUED_REQUESTS * 3) / 4;

/** The INFOs of one call, in both directions. */
export class InfoChannel {
  private undelivered = 0;
  private dropping = false;

  constructor(
    private readonly session: Session,
    private readonly turns: Turns,
    private readonly equipment: Equipment,
    private readonly placement: Placement,
    private readonly log: Log,
  ) {}

  /** Answers at once; the request itself waits for its turn. */
  receive(request: AnswerableRequest): void {
    const { turns, equipment, placement } = this;
    try {
      if (sdpIn(request.bodies) !== undefined) {
        const warning = 'SDP must come in an INVITE or an UPDATE';
        return request.reject(415, { warning, headers: { Accept: MSCML_TYPE } });
      }
      const asked = mscmlIn(request.bodies);
      const relayed = relayedKeyIn(request.bodies);
      if (asksForRefresh(request.bodies)) equipment.leg?.refreshVideo();
      if (!asked && !relayed) return request.accept();
      // A 200 promises a response, so it is given only while one can be sent.
      if (!this.session.active) throw new Refusal(481, 'The call is ending');
      if (this.backlog >= MOST_UNANSWERED_REQUESTS) {
        throw new Refusal(503, `${MOST_UNANSWERED_REQUESTS} requests or responses are waiting`);
      }
      request.accept();
      void turns.take(async () => {
        if (relayed && equipment.leg) equipment.events.keyRelayed(relayed.key, relayed.durationMs);
        if (!asked) return;
        await equipment.requests.perform(asked, placement.role, (response) =>
          this.send(writeResponse(response)),
        );
      });
    } catch (error) {
      refuse(request, error, this.log);
    }
  }

  /** Unlike a response, a notification is dropped if the peer is too far behind. */
  notify(xml: string): void {
    const full = this.backlog >= MOST_BEFORE_NOTIFICATION;
    if (!full) this.send(xml);
    else if (!this.dropping) {
      this.log.warn({ waiting: this.backlog }, 'Dropping notifications: the peer is too slow');
    }
    this.dropping = full || (this.dropping && this.backlog > MOST_UNANSWERED_REQUESTS);
  }

  private get backlog(): number {
    return this.turns.waiting + this.undelivered;
  }

  private send(xml: string): void {
    const { session, log } = this;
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
