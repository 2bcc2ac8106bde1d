import { Refusal } from '../../support/errors.js';
import type { Report } from './messages.js';
import type { PortPool } from './port-pool.js';

// Other programs may hold ports in our range. After this many busy ports in a row, give up.
const MAX_BUSY_PORTS = 200;

/**
 * Tries one pair of ports after another. Resolves with the RTP port that was bound, or a refusal.
 */
export async function bindPair(
  ports: PortPool,
  open: (port: number) => Promise<Report | undefined>,
): Promise<number | Refusal> {
  for (let tries = Math.min(MAX_BUSY_PORTS, ports.size); tries > 0; tries--) {
    const port = ports.take();
    if (port === undefined) break;
    const report = await open(port);
    if (report?.type === 'opened') return port;
    ports.give(port);
    if (report?.type !== 'open-failed') return new Refusal(503, 'A media thread is restarting');
    if (report.code !== 'EADDRINUSE') return new Refusal(503, `No RTP port: ${report.detail}`);
  }
  return new Refusal(503, 'No RTP port is free');
}
