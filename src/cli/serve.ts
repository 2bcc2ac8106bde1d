import { isIPv6 } from 'node:net';
import { resolve } from 'node:path';
import type { Config } from '../server/config.js';
import { Server } from '../server/server.js';
import { VERSION } from '../support/package-files.js';
import { createLog } from './log-output.js';

// How long a stopped server waits for the rest of its log to be read.
const LOG_FLUSH_MS = 3000;

function accessSummary({ allow, user, tlsClientCa }: Config): string {
  const conditions = [
    allow.length > 0 && `from ${allow.join(', ')}`,
    tlsClientCa && 'with a client certificate',
    user.length > 0 && 'with a password',
  ].filter(Boolean);
  return conditions.length > 0 ? `calls ${conditions.join(' and ')}` : 'anyone on this machine';
}

function banner(config: Config, server: Server): string {
  const anywhere = config.host === '0.0.0.0' || config.host === '::';
  const bracketed = (address: string): string => (isIPv6(address) ? `[${address}]` : address);
  const host = bracketed(config.host);
  const loopback = isIPv6(config.host) ? '[::1]' : '127.0.0.1';
  const local = anywhere ? loopback : host;
  const reachable = config.advertise ? bracketed(config.advertise) : local;
  const sip = `${reachable}:${server.sipPort}`;
  const threads = `${config.workers} media thread${config.workers === 1 ? '' : 's'}`;
  const layered = Object.entries(server.layeredPorts).map(
    ([protocol, port]) => `\n  ${protocol.padEnd(12)}${host}:${port}`,
  );
  return `mscmld ${VERSION} is listening
  SIP         ${host}:${server.sipPort} (UDP and TCP)${layered.join('')}
  Admits      ${accessSummary(config)}
  RTP         ports ${config.rtpPorts}, ${threads} (${server.rtpIo})
  Health      ${new URL('/healthz', server.consoleLink).href}
  Console     ${server.consoleLink}
  Recordings  ${resolve(config.recordDir)}

Try it from a softphone:
  sip:annc@${sip};play=welcome.wav   plays a prompt
  sip:conf=lobby@${sip}              joins a conference
or run "npm run demo" to watch MSCML at work.
`;
}

/** Runs a server until a signal ends it. */
export async function serve(config: Config): Promise<void> {
  const log = createLog(config.logLevel);
  const server = await Server.start(config, log);
  await new Promise<void>((stopped) => {
    let draining = false;
    // SIGTERM lets calls finish; Ctrl-C, or a second signal, doesn't wait.
    process.on('SIGTERM', () => {
      void (draining ? server.close() : server.drain()).finally(stopped);
      draining = true;
    });
    process.on('SIGINT', () => void server.close().finally(stopped));
    // With nothing to reload, SIGHUP keeps its default action, so closing the terminal ends the
    // server.
    if (config.eventFile) process.on('SIGHUP', () => void server.reopenEventFile());
    if (config.tlsCert) process.on('SIGHUP', () => server.reloadTls());
    console.error(banner(config, server));
  });
  log.info({}, 'Stopped');
  setTimeout(() => process.exit(), LOG_FLUSH_MS).unref();
}
