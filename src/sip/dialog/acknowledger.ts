import { formatRequest, type OutgoingRequest } from '../message/format.js';
import { uniqueBranch } from '../message/token.js';
import type { Transport } from '../transport/transport.js';
import type { Body, Peer } from '../types.js';
import type { Dialog } from './dialog.js';

/** The ACK for a 2xx, which is sent again for each repeat of it (RFC 3261 section 13.2.2.4). */
export class Acknowledger {
  private sent: { bytes: Buffer; peer: Peer } | undefined;

  constructor(private readonly transport: Transport) {}

  /** The ACK goes out even if `answer` fails, so that the peer stops resending. */
  async send(
    dialog: Dialog,
    { sequence, authorization }: OutgoingRequest,
    answer?: () => Body[] | Promise<Body[]> | undefined,
  ): Promise<void> {
    let bodies: Body[] | undefined;
    try {
      bodies = await answer?.();
    } finally {
      const peer = await dialog.nextHop(this.transport);
      const ack = { ...dialog.request('ACK', { bodies }, { sequence }), authorization };
      this.sent = { bytes: formatRequest(ack, peer.protocol, uniqueBranch()), peer };
      this.resend();
    }
  }

  resend(): void {
    if (this.sent) this.transport.send(this.sent.bytes, this.sent.peer);
  }
}
