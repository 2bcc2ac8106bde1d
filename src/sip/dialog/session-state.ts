import { deferred, type Deferred } from '../../support/async.js';
import { SDP_TYPE } from '../body-types.js';
import type { Capabilities } from '../capabilities.js';
import type { ServerTransaction } from '../transaction/server-transaction.js';
import type { Body } from '../types.js';
import type { Dialog } from './dialog.js';
import type { SessionTimer } from './session-timer.js';

export function hasSdp(bodies: Body[]): boolean {
  return bodies.some((body) => body.type === SDP_TYPE);
}

/**
 * What a session's `RequestSender` and `RequestReceiver` share. Only one offer may be open in a
 * dialog (RFC 3261 section 14), so each of them checks here what the other has in progress.
 */
export class SessionState {
  /** The first ACK has been sent or received. */
  confirmed = false;
  ended = false;
  /** Our INVITE or offer awaits its response, so one from the peer is glare. */
  offering = false;
  /** An offer from the peer crossed our latest one. */
  crossed = false;
  /** The peer's re-INVITE, or UPDATE with an offer, until we answer it. */
  peerOffer: ServerTransaction | undefined;
  /** The peer's INVITE whose 2xx awaits its ACK. */
  unacknowledged: ServerTransaction | undefined;
  private change: Deferred<void> | undefined;

  constructor(
    readonly dialog: Dialog,
    readonly timer: SessionTimer,
    private readonly capabilities: Capabilities,
  ) {}

  /** While this is true, we may not start an offer of our own (section 14.1). */
  get peerIsNegotiating(): boolean {
    return this.peerOffer !== undefined || this.unacknowledged !== undefined;
  }

  /** Our Contact and capabilities, for an INVITE, an UPDATE or their 2xx. */
  get ownLines(): string {
    return `Contact: <${this.dialog.contact}>\r\n${this.capabilities.lines}`;
  }

  confirm(): void {
    this.confirmed = true;
    this.notify();
  }

  /** Resolves at the next `notify`. */
  changed(): Promise<void> {
    return (this.change ??= deferred()).promise;
  }

  /** Lets a queued request check again whether it may be sent. */
  notify(): void {
    this.change?.resolve();
    this.change = undefined;
  }
}
