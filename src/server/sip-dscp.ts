import type { SocketHook } from '../sip/transport/stream-connection.js';
import { loadDscpMarker } from '../support/dscp.js';
import { messageOf } from '../support/errors.js';
import type { Log } from '../support/log.js';

/**
 * A hook that sets the DSCP of SIP sockets. Undefined if the DSCP is 0 or can't be set. A failure
 * is logged once.
 */
export async function sipMarker(dscp: number, log: Log): Promise<SocketHook | undefined> {
  if (dscp === 0) return undefined;
  let warned = false;
  const warn = (cause: string): undefined => {
    if (!warned) log.warn({ dscp, cause }, "SIP packets can't be marked with a DSCP");
    warned = true;
  };
  const mark = await loadDscpMarker().catch((error: unknown) => warn(messageOf(error)));
  return mark && ((socket) => mark(socket, dscp) || warn('The system refused the socket option'));
}
