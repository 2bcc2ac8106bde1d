import { isIPv6 } from 'node:net';
import { resolve } from 'node:path';
import pino from 'pino';
import type { Config } from '../server/config.js';
import { Server } from '../server/server.js';
import type { Log } from '../support/log.js';
import { VERSION } from '../support/package-files.js';

// Log lines are dropped rather than kept without bound when nobody reads them.
const MOST_UNWRITTEN_LOG_BYTES = 16 * 2 ** 20;

function createLog(level: Config['logLevel']): Log {
  const output = pino.destination({ dest: 1, sync: false, maxLength: MOST_UNWRITTEN_LOG_BYTES });
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: null, formatters, timestamp: pino.stdTimeFunctions.isoTime }, output);
}

function banner(config: Config, server: Server): string {
  const anywhere = config.host === '0.0.0.0' || config.host === '::';
  const bracketed = (address: string): string => (isIPv6(address) ? `[${address}]` : address);
  const host = bracketed(config.host);
  const reachable = bracketed(config.advertise ?? (anywhere ? '127.0.0.1' : config.host));
  const sip = `${reachable}:${server.sipPort}`;
  const threads = `${config.workers} media thread${config.workers === 1 ? '' : 's'}`;
  return `mscmld ${VERSION} is listening
  SIP         ${host}:${server.sipPort} (UDP and TCP)
  RTP         ports ${config.rtpPorts}, ${threads} (${server.rtpIo})
  HTTP        http://${host}:${server.httpPort}/healthz
  Recordings  ${resolve(config.recordDir)}

Try it from a softphone:
  sip:annc@${sip};play=welcome.wav   plays a prompt
  sip:conf=lobby@${sip}              joins a conference
or run "npm run demo" to watch MSCML at work.
`;
}

/** Runs a server until a signal ends it. */
export async function serve(config: Config): Promise<void> {
  const server = await Server.start(config, createLog(config.logLevel));
  let draining = false;
  // SIGTERM lets calls finish; Ctrl-C, or a second signal, doesn't wait.
  process.on('SIGTERM', () => {
    void (draining ? server.close() : server.drain());
    draining = true;
  });
  process.on('SIGINT', () => void server.close());
  console.error(banner(config, server));
}
