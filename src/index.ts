// mscmld: a whole server inside another program. docs/reference/library.md is its manual.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createLog } from './cli/log-output.js';
import { type Config, resolveConfig, sourceOf } from './server/config.js';
import { Server } from './server/server.js';
import { formatHostPort } from './sip/message/uri.js';
import { SILENT_LOG } from './support/log.js';
import { localAddressOf } from './support/loopback.js';

/** The settings of docs/reference/configuration.md, named as in a configuration file. */
export type Settings = Partial<Config>;

export interface EmbeddedServer {
  readonly sipPort: number;
  readonly httpPort: number;
  /** The console's URL. It includes the token, unless `adminToken` is set. */
  readonly consoleLink: string;
  /** For the HTTP API and the event stream. */
  readonly adminToken: string;
  /** Each of these three is present only if its setting was given. */
  readonly tlsPort?: number;
  readonly wsPort?: number;
  readonly wssPort?: number;
  /** An absolute path. */
  readonly recordDir: string;
  /**
   * The URI of a service such as `ivr`, `conf=a` or `annc;play=a.wav`; with none, of the server
   * itself.
   */
  uri(service?: string): string;
  /** Refuses new calls, gives the others `drainTimeout` to finish, and then closes. */
  drain(): Promise<void>;
  /** Hangs up on every call, and frees everything. */
  close(): Promise<void>;
}

const FOR_TESTS: Settings = { sipPort: 0, httpPort: 0, workers: 1, logLevel: 'silent' };

function serviceUri({ host, advertise }: Config, port: number, service: string): string {
  const address = formatHostPort(advertise ?? localAddressOf(host), port);
  const [user, ...parameters] = service.split(';');
  return [`sip:${user && `${user}@`}${address}`, ...parameters].join(';');
}

/**
 * Unless `settings` say otherwise, it takes free ports, has one media thread, logs nothing, and
 * records into a temporary directory that goes when it closes.
 */
export async function startServer(settings: Settings = {}): Promise<EmbeddedServer> {
  const config = resolveConfig(sourceOf(FOR_TESTS), sourceOf(settings));
  const temporary = settings.recordDir ? undefined : await mkdtemp(join(tmpdir(), 'mscmld-'));
  const recordDir = temporary ?? resolve(config.recordDir);
  const tidy = async (): Promise<void> => {
    if (temporary) await rm(temporary, { recursive: true, force: true });
  };
  try {
    const log = config.logLevel === 'silent' ? SILENT_LOG : createLog(config.logLevel);
    const server = await Server.start({ ...config, recordDir }, log);
    const { sipPort, httpPort, consoleLink, adminToken, layeredPorts } = server;
    return {
      sipPort,
      httpPort,
      consoleLink,
      adminToken,
      tlsPort: layeredPorts.TLS,
      wsPort: layeredPorts.WS,
      wssPort: layeredPorts.WSS,
      recordDir,
      uri: (service = '') => serviceUri(config, sipPort, service),
      drain: () => server.drain().finally(tidy),
      close: () => server.close().finally(tidy),
    };
  } catch (error) {
    await tidy();
    throw error;
  }
}
