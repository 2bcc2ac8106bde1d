import { type Admin, startAdmin } from './http/admin.js';
import { Conferences } from '../operations/conference/conferences.js';
import { Engine } from '../media/engine/engine.js';
import type { BackendName } from '../media/engine/sockets/socket.js';
import type { StartThread } from '../media/engine/thread-handle.js';
import { startWorker } from '../media/engine/worker-link.js';
import { EventBus } from '../events/event-bus.js';
import { EventSinks } from '../events/sinks/event-sinks.js';
import { startChild } from '../media/fax/child-host.js';
import type { StartFaxHost } from '../media/fax/messages.js';
import type { CallSettings, ServerContext } from '../operations/server-context.js';
import { MSCML_TYPE } from '../languages/mscml/write.js';
import { DTMF_RELAY_TYPE, MEDIA_CONTROL_TYPE, SDP_TYPE } from '../sip/body-types.js';
import { CallManager } from '../services/call/call-manager.js';
import type { Network } from '../sip/transport/network.js';
import { socketNetwork } from '../sip/transport/socket-network.js';
import type { LayeredPorts } from '../sip/transport/transport.js';
import { UserAgent } from '../sip/user-agent.js';
import { waitAtMost } from '../support/async.js';
import { messageOf } from '../support/errors.js';
import { abridging, type Log } from '../support/log.js';
import { Timer } from '../support/timer.js';
import { accessRulesOf } from './access.js';
import { type Config, portRangeOf } from './config.js';
import { openContent } from './open-content.js';
import { sipMarker } from './sip-dscp.js';
import { readTlsFiles } from './tls-files.js';

// How long a closing server waits for its BYEs to be answered.
const BYE_WAIT_MS = 1000;

/** Replacements for sockets, threads and processes, for running a whole server on virtual time. */
export interface Platform {
  network?: Network;
  startThread?: StartThread;
  startFax?: StartFaxHost;
}

function callSettingsOf(config: Config): CallSettings {
  const { codecs, offerVideo, toneRegion, srtp, t38, maxCalls, maxFaxes } = config;
  const videoCodecs = config.videoCodecs.filter((name) => name !== 'none');
  const maxRecordMs = config.maxRecordLength * 1000;
  return {
    codecs,
    videoCodecs,
    offerVideo,
    toneRegion,
    srtp,
    t38,
    maxCalls,
    maxFaxes,
    maxRecordMs,
  };
}

/** The one place that wires everything together. */
export class Server {
  private context!: ServerContext;
  private callManager!: CallManager;
  private agent!: UserAgent;
  private eventSinks!: EventSinks;
  private admin!: Admin;
  /** A function to close each part that has been opened, the latest first. */
  private readonly closers: (() => void | Promise<void>)[] = [];
  private readonly drainDeadline = new Timer();
  private closed: Promise<void> | undefined;

  private constructor(
    private readonly config: Config,
    private readonly log: Log,
  ) {}

  /**
   * Rejects with a `SetupError` for what the operator must fix, after closing whatever it opened.
   */
  static async start(config: Config, log: Log, platform: Platform = {}): Promise<Server> {
    const server = new Server(config, abridging(log));
    try {
      await server.open(platform);
      return server;
    } catch (error) {
      await server.close();
      throw error;
    }
  }

  get sipPort(): number {
    return this.agent.port;
  }

  /** The ports for TLS and WebSocket, where those are on. */
  get layeredPorts(): LayeredPorts {
    return this.agent.ports;
  }

  get httpPort(): number {
    return this.admin.port;
  }

  /** The console's URL. It includes the token if that is a random one. */
  get consoleLink(): string {
    return this.admin.link;
  }

  get adminToken(): string {
    return this.admin.token;
  }

  get rtpIo(): BackendName {
    return this.context.engine.backend;
  }

  /** Counts of the resources that calls hold now. On an idle server every count is 0. */
  usage(): Record<string, number> {
    const { conferences, engine, recordings } = this.context;
    const { dialogs, transactions } = this.agent.usage();
    return {
      calls: this.callManager.size,
      conferences: conferences.size,
      dialogs,
      transactions,
      ...engine.usage(),
      ...recordings.usage(),
    };
  }

  /** Reloads the TLS files for new connections. If they are unusable, the old ones stay in use. */
  reloadTls(): void {
    try {
      const tls = readTlsFiles(this.config);
      if (!tls) return;
      this.agent.useTls(tls);
      this.log.info({}, 'Reloaded the TLS files');
    } catch (error) {
      this.log.error({ cause: messageOf(error) }, 'Kept the old TLS files');
    }
  }

  /** Call it after the event file has been rotated. */
  reopenEventFile(): Promise<void> {
    return this.eventSinks.reopenFile();
  }

  /** Lets the calls that are up finish, within the drain timeout, and then closes. */
  async drain(): Promise<void> {
    const { drainTimeout } = this.config;
    if (this.closed) return this.closed;
    this.log.info({ calls: this.callManager.size, seconds: drainTimeout }, 'Draining');
    this.drainDeadline.set(drainTimeout * 1000, () => void this.close());
    await this.callManager.drain();
    await this.close();
  }

  /** Hangs up every call, closes its recording, and frees everything. */
  close(): Promise<void> {
    this.drainDeadline.clear();
    return (this.closed ??= (async () => {
      for (const close of this.closers) await close();
    })());
  }

  private async open({
    network,
    startThread = startWorker,
    startFax = startChild,
  }: Platform): Promise<void> {
    const { config, log, closers } = this;
    const { host, codecs } = config;
    const settings = callSettingsOf(config);
    const access = accessRulesOf(config);
    const tls = readTlsFiles(config);

    const content = await openContent(config, log);
    closers.unshift(() => content.recordings.close());
    void content.recordings.recover();

    const { workers, rtpIo, mediaPriority, mixedTalkers, latch, dscpAudio, dscpVideo } = config;
    const ports = portRangeOf(config.rtpPorts);
    const mediaTimeoutMs = config.rtpTimeout * 1000 || Infinity;
    const media = {
      host,
      workers,
      ports,
      rtpIo,
      mediaPriority,
      codecs,
      mixedTalkers,
      latch,
      dscpAudio,
      dscpVideo,
      mediaTimeoutMs,
    };
    const engine = await Engine.start(media, startThread, log);
    closers.unshift(() => engine.close());

    const conferences = new Conferences(engine, config.ownConferences);
    const eventBus = new EventBus(config.tagHeader, log);
    const faxes = { running: 0, startHost: startFax };
    this.context = { settings, engine, conferences, ...content, faxes, eventBus, log };
    const handler = (this.callManager = new CallManager(this.context));
    await this.openAdmin();

    const accept = [SDP_TYPE, MSCML_TYPE, ...(config.infoDtmf ? [DTMF_RELAY_TYPE] : [])];
    if (settings.videoCodecs.length > 0) accept.push(MEDIA_CONTROL_TYPE);
    const { sipPort: port, advertise } = config;
    const security = {
      access,
      tls,
      ports: { TLS: config.tlsPort, WS: config.wsPort, WSS: config.wssPort },
    };
    this.agent = await UserAgent.start({
      ...security,
      host,
      port,
      advertise,
      accept,
      latch,
      handler,
      network: network ?? socketNetwork(await sipMarker(config.dscpSip, log)),
      trace: this.admin.trace,
      log,
    });
    closers.unshift(() => this.endCalls());
  }

  /**
   * Opens the HTTP port before SIP, which needs its trace hook. So it also closes after the last
   * call has ended.
   */
  private async openAdmin(): Promise<void> {
    const { eventBus, engine, library } = this.context;
    const { config, log, callManager } = this;
    const eventSinks = (this.eventSinks = await EventSinks.open(eventBus, config, log));
    // The stream's readers get their last events before the port closes.
    this.closers.unshift(async () => {
      await eventSinks.close();
      await (this.admin as Admin | undefined)?.close();
    });
    const agent = (): UserAgent | undefined => this.agent;
    this.admin = await startAdmin({
      host: config.httpHost ?? config.host,
      port: config.httpPort,
      token: config.adminToken,
      config,
      agent,
      log,
      eventBus,
      view: callManager.view,
      engine,
      library,
      events: eventSinks,
      eventStream: eventSinks.serve.bind(eventSinks),
      whyNotReady: () => {
        if (!agent()) return 'starting';
        return callManager.takesCalls ? undefined : 'draining';
      },
    });
  }

  private async endCalls(): Promise<void> {
    await waitAtMost(this.callManager.hangUpAll('the server is stopping'), BYE_WAIT_MS);
    this.context.library.close();
    this.context.http.close();
    await this.agent.close();
    await this.callManager.drain();
  }
}
