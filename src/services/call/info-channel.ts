import { MSCML_TYPE, writeResponse } from '../../mscml/write.js';
import { MAX_QUEUED_REQUESTS } from '../../sip/limits.js';
import type { AnswerableRequest, Session } from '../../sip/types.js';
import { messageOf, Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { mscmlBody, mscmlIn, relayedKeyIn, sdpIn } from '../bodies.js';
import { refuse } from '../refuse.js';
import type { Equipment } from './equipment.js';
import type { Placement } from './placement.js';
import type { Turns } from './turns.js';

// The rest of the dialog's queue is for notifications and the responses of running requests.
const MOST_UNANSWERED_REQUESTS = MAX_QUEUED_REQUESTS / 2;

/** The INFOs of one call, in both directions. */
export class InfoChannel {
  private undelivered = 0;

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
      if (!asked && !relayed) return request.accept();
      // A 200 promises a response, so it is given only while one can be sent.
      if (!this.session.active) throw new Refusal(481, 'The call is ending');
      if (turns.waiting + this.undelivered >= MOST_UNANSWERED_REQUESTS) {
        throw new Refusal(503, `${MOST_UNANSWERED_REQUESTS} requests or responses are waiting`);
      }
      request.accept();
      void turns.take(async () => {
        if (relayed && equipment.leg) {
          equipment.events.keyDown(relayed.key);
          equipment.events.keyUp(relayed.key, relayed.durationMs);
        }
        if (!asked) return;
        await equipment.requests.perform(asked, placement.role, (response) =>
          this.send(writeResponse(response)),
        );
      });
    } catch (error) {
      refuse(request, error, this.log);
    }
  }

  send(xml: string): void {
    const { session, log } = this;
    if (!session.active) return;
    this.undelivered++;
    void session
      .info([mscmlBody(xml)])
      .catch((error: unknown) => {
        if (session.active) log.warn({ cause: messageOf(error) }, 'An INFO was not taken');
      })
      .finally(() => this.undelivered--);
  }
}
