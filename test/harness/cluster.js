// Debian's Kamailio with lab/kamailio.cfg, in front of real nodes.
import { randomInt } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Caller } from '../../src/apps/testing/caller.js';
import { amplitudeAt } from './audio.js';
import { launch, ROOT, start } from './launch.js';
import { needs, outputOf, scratchDirectory } from './tools.js';
import { eventually } from './virtual-time.js';

/**
 * The first three bytes of loopback addresses for one test alone. Kamailio can't bind port 0 and a
 * node must come back on its old port, so it is the address that keeps tests apart.
 */
export function ownSubnet() {
  return `127.${randomInt(1, 255)}.${randomInt(256)}`;
}

export async function expectToHear(caller, hz) {
  await eventually(async () => {
    const heard = await caller.phone.listen(100);
    expect(amplitudeAt(heard, hz, caller.phone.sampleRate)).toBeGreaterThan(2000);
  });
}

export const SIP_PORT = 7560;

class Cluster {
  subnet = ownSubnet();
  directory = scratchDirectory();
  proxy = `${this.subnet}.10:${SIP_PORT}`;
  /** The only address that the proxy admits. */
  client = `${this.subnet}.100`;
  nodes = [];
  control = `unix:${join(this.directory, 'control')}`;

  async startNode(index, flags = []) {
    const host = `${this.subnet}.${index + 1}`;
    const place = ['--host', host, '--sip-port', SIP_PORT, '--allow', `${this.subnet}.10`];
    const node = await launch([...place, '--drain-timeout', 100, ...flags]);
    return (this.nodes[index] = Object.assign(node, { host, index }));
  }

  writeList() {
    const lines = this.nodes.map(({ host }) => `1 sip:${host}:${SIP_PORT}\n`);
    writeFileSync(join(this.directory, 'nodes.list'), lines.join(''));
  }

  async startProxy(defines) {
    this.writeList();
    const values = {
      HOST: `${this.subnet}.10`,
      PORT: SIP_PORT,
      ALLOW: `"${this.client}/32"`,
      NODE_LIST: `"${join(this.directory, 'nodes.list')}"`,
      SERVICE_SCRIPT: `"${ROOT}lab/read-service.js"`,
      CONTROL_SOCKET: `"${this.control}"`,
      ...defines,
    };
    const flags = Object.entries(values).flatMap(([name, value]) =>
      value === undefined ? [] : ['-A', `${name}=${value}`],
    );
    const config = ['-f', `${ROOT}lab/kamailio.cfg`, '-Y', this.directory];
    this.kamailio = start('/usr/sbin/kamailio', ['-DD', '-E', ...config, ...flags]);
    onTestFinished(({ task }) => {
      if (task.result?.state === 'fail') console.error(this.kamailio.stderr.slice(-4000));
    });
    await eventually(async () => {
      if (!this.kamailio.running) return;
      expect(Object.keys(await this.table('heard'))).toHaveLength(this.nodes.length);
    });
    expect(this.kamailio.running, this.kamailio.stderr).toBe(true);
  }

  async command(...words) {
    return String(await outputOf('/usr/sbin/kamcmd', ['-s', this.control, ...words]));
  }

  async table(name) {
    const dump = await this.command('htable.dump', name);
    const items = dump.matchAll(/name: (.*)\n\s*value: (.*)/g);
    return Object.fromEntries([...items].map(([, key, value]) => [key, value]));
  }

  /** Waits until the dispatcher would give new calls to that many nodes. */
  active(count) {
    return eventually(async () => {
      expect((await this.command('dispatcher.list')).match(/FLAGS: A/g) ?? []).toHaveLength(count);
    });
  }

  /** Waits until the proxy remembers no room. */
  async emptied() {
    for (const name of ['pins', 'holds', 'counts']) {
      await eventually(async () => expect(await this.table(name)).toEqual({}));
    }
  }

  uri(user, parameters = '') {
    return `sip:${user}@${this.proxy}${parameters}`;
  }

  /** The caller's `node` is the one that answered. */
  async dial(user, { parameters, ...options } = {}) {
    const caller = await Caller.dial(this.uri(user, parameters), { host: this.client, ...options });
    onTestFinished(() => caller.close());
    const contact = caller.answer.header('contact');
    return Object.assign(caller, {
      node: this.nodes.find(({ host }) => contact.includes(`${host}:`)),
    });
  }
}

/**
 * `flags` has an array for each node. Unless `defines` says otherwise, the proxy is so patient that
 * it takes no node of a busy machine for dead.
 */
export async function startCluster(context, { flags = [[], [], []], defines } = {}) {
  needs(context, 'kamailio');
  const cluster = new Cluster();
  await Promise.all(flags.map((own, index) => cluster.startNode(index, own)));
  await cluster.startProxy({ SILENCE_MS: 60_000, ...defines });
  return cluster;
}
