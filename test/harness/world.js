// A whole server and its callers, for one test. When the test ends, all are closed and the server
// must hold nothing: no call, dialog, port, timer or open file, and no error in its log.
import { existsSync, mkdirSync, readdirSync, readlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { startInProcess } from '../../src/media/fax/in-process-host.js';
import { resolveConfig, sourceOf } from '../../src/server/config.js';
import { Server } from '../../src/server/server.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { wavFile } from './audio.js';
import { SimulatedNetwork } from './simulated-network.js';
import { simulatedThreads } from './simulated-threads.js';
import { scratchDirectory } from './tools.js';
import { eventually, startVirtualTime } from './virtual-time.js';

function recordingLog(lines, bound = {}) {
  const levels = ['trace', 'debug', 'info', 'warn', 'error'];
  const writer = (level) => (fields, message) =>
    lines.push({ level, message, ...bound, ...fields });
  return {
    ...Object.fromEntries(levels.map((level) => [level, writer(level)])),
    child: (fields) => recordingLog(lines, { ...bound, ...fields }),
  };
}

function filesOpenUnder(directory) {
  if (!existsSync('/proc/self/fd')) return [];
  return readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      const path = readlinkSync(`/proc/self/fd/${fd}`);
      return path.startsWith(directory) ? [path] : [];
    } catch {
      return [];
    }
  });
}

/** Each test process has its own RTP ports, below the range that the system hands out. */
export function ownRtpPorts() {
  const first = 10000 + 4000 * (Number(process.env.VITEST_POOL_ID ?? 0) % 5);
  return `${first}-${first + 3999}`;
}

class World {
  /** Every line that the server has logged, at any level. */
  logs = [];
  /** Set it in a test that makes the server log an error on purpose. */
  expectsErrors = false;
  callers = [];
  directory = scratchDirectory();
  mediaDir = join(this.directory, 'media');
  recordDir = join(this.directory, 'recordings');

  async start(settings, platform = {}) {
    mkdirSync(this.mediaDir);
    this.network = platform.network;
    const { mediaDir, recordDir } = this;
    const usual = { sipPort: 0, httpPort: 0, rtpPorts: ownRtpPorts(), workers: 2, recordDir };
    const given = typeof settings === 'function' ? settings(this) : settings;
    this.config = resolveConfig(sourceOf({ ...usual, mediaDir: [mediaDir], ...given }));
    this.server = await Server.start(this.config, recordingLog(this.logs), platform);
    return this;
  }

  /** `user` may carry URI parameters, as in `annc;play=a.wav`. */
  uri(user) {
    const [name, ...parameters] = user.split(';');
    const { host } = this.config;
    const address = host.includes(':') ? `[${host}]` : host;
    return [`sip:${name}@${address}:${this.server.sipPort}`, ...parameters].join(';');
  }

  async dial(user = 'ivr', options = {}) {
    const { network, config } = this;
    const caller = await Caller.dial(this.uri(user), { network, host: config.host, ...options });
    this.callers.push(caller);
    return caller;
  }

  /** Creates a conference, and returns its control leg with the first response taken. */
  async control(id, attributes = 'reservedtalkers="100"') {
    const mscml = `<configure_conference ${attributes}/>`;
    const control = await this.dial(`conf=${id}`, { mscml, lateOffer: true });
    expect(await control.nextResponse()).toMatchObject({ code: '200' });
    return control;
  }

  /** Puts a prompt in the media directory: samples as a WAV file, or bytes as they are. */
  prompt(name, content, rate = 8000) {
    const path = join(this.mediaDir, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content instanceof Int16Array ? wavFile(content, rate) : content);
    return path;
  }

  async end() {
    if (!this.server) return;
    try {
      await Promise.all(this.callers.map((caller) => caller.hangUp()));
      await eventually(() => {
        expect(Object.entries(this.server.usage()).filter(([, count]) => count > 0)).toEqual([]);
      });
    } finally {
      await this.server.close();
    }
    expect(filesOpenUnder(this.directory)).toEqual([]);
    if (!this.expectsErrors) expect(this.logs.filter(({ level }) => level === 'error')).toEqual([]);
  }
}

/** On real sockets, real threads and real time. `settings` may be a function of the world. */
export async function realWorld(settings = {}, platform = {}) {
  const world = new World();
  onTestFinished(() => world.end());
  return world.start(settings, platform);
}

/** On a simulated network (`world.network`) and virtual time. `world.threads` can be killed. */
export async function virtualWorld(settings = {}) {
  const world = new World();
  const network = new SimulatedNetwork();
  const stopTime = startVirtualTime();
  world.threads = [];
  onTestFinished(async () => {
    let timers;
    try {
      network.impair(() => [0]);
      await world.end();
    } finally {
      timers = await stopTime();
    }
    expect({ timers, ports: network.openPorts }).toEqual({ timers: 0, ports: 0 });
  });
  return world.start(settings, {
    network,
    startThread: simulatedThreads(network, world.threads),
    startFax: startInProcess,
  });
}
