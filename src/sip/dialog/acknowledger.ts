import { formatRequest, type OutgoingRequest } from '../message/format.js';
import { uniqueBranch } from '../message/token.js';
import type { Transport } from '../transport/transport.js';
import type { Body } from '../types.js';
import type { Dialog } from './dialog.js';

/** The ACK for a 2xx, which is sent again for each repeat of it (RFC 3261 section 13.2.2.4). */
export class Acknowledger {
  private transmit: (() => Promise<void>) | undefined;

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
      const ack = { ...dialog.request('ACK', { bodies }, { sequence }), authorization };
      const branch = uniqueBranch();
      // The hop is looked up each time, since the first ACK may have gone with its connection.
      this.transmit = async () => {
        const peer = await dialog.nextHop();
        this.transport.send(formatRequest(ack, peer.protocol, branch), peer);
      };
      await this.transmit();
    }
  }

  resend(): void {
    // A peer that can't be reached ends the call for want of the ACK.
    this.transmit?.().catch(() => undefined);
  }
}
