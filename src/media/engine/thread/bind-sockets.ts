import { messageOf, systemCodeOf } from '../../../support/errors.js';
import type { ReportSender } from '../messages.js';
import type { SocketBackend, SocketOptions } from '../sockets/socket.js';
import type { Sockets } from './rtp-transport.js';

/** Binds `port` for RTP and the next one for RTCP. If either fails, neither stays bound. */
export async function bindSockets(
  backend: SocketBackend,
  host: string,
  port: number,
  options: SocketOptions,
): Promise<Sockets> {
  const media = await backend.open(host, port, options);
  try {
    // Audio's RTCP is read only once a second, so round-trip times need the kernel's arrival time.
    return [media, await backend.open(host, port + 1, { dscp: options.dscp, timed: true })];
  } catch (error) {
    await media.close();
    throw error;
  }
}

/** Sends the reply that `bindPair` waits for on the main thread. */
export function reportOpening(opening: Promise<void>, sendReport: ReportSender): void {
  opening.then(
    () => sendReport({ type: 'opened' }),
    (error) =>
      sendReport({ type: 'open-failed', code: systemCodeOf(error), detail: messageOf(error) }),
  );
}
