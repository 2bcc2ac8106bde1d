import { formatRequest, type OutgoingRequest } from '../message/format.js';
import { uniqueBranch } from '../message/token.js';
import type { Transport } from '../transport/transport.js';
import type { Body } from '../types.js';
import type { Dialog } from './dialog.js';

/** Sends the ACK for a 2xx, and again for each retransmitted 2xx (RFC 3261 section 13.2.2.4). */
export class AckSender {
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
      // Looks up the next hop each time: the first ACK may have been lost because its connection
      // closed.
      this.transmit = async () => {
        const peer = await dialog.nextHop();
        this.transport.send(formatRequest(ack, peer.protocol, branch), peer);
      };
      await this.transmit();
    }
  }

  resend(): void {
    // A failure needs no handling: the peer ends the call when it gets no ACK.
    this.transmit?.().catch(() => undefined);
  }
}
