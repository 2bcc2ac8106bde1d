// No Docker engine is used: the compose file is only read, and its commands run as plain processes.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Caller } from '../../src/apps/testing/caller.js';
import { tone } from '../harness/audio.js';
import { expectToHear, ownSubnet } from '../harness/cluster.js';
import { ROOT, start } from '../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';

const YAML_TO_JSON = 'import json, sys, yaml; print(json.dumps(yaml.safe_load(sys.argv[1])))';
// Debian's own Kamailio and Prometheus services, or a developer's server, may have the usual ports.
const PORTS = { 5060: 7560, 5062: 7562, 5070: 7570, 8000: 7500, 8080: 7580, 9090: 7590 };

let composed;
async function services(context) {
  needs(context, 'docker-compose');
  const flags = ['-f', `${ROOT}docker-compose.yml`, '--profile', 'load', 'config'];
  composed ??= outputOf('docker-compose', flags)
    .then((yaml) => outputOf('/usr/bin/python3', ['-c', YAML_TO_JSON, yaml]))
    .then((json) => JSON.parse(json).services);
  return composed;
}

/** Gives the lab's addresses and paths their stand-ins, and starts its services. */
function plainLab(all) {
  const subnet = ownSubnet();
  const directory = scratchDirectory();
  const paths = {
    lab: join(directory, 'lab'),
    app: ROOT.slice(0, -1),
    tmp: directory,
    scenarios: `${ROOT}examples/sipp`,
    'var/lib/mscmld': directory,
  };
  const addresses = (text) =>
    text
      .replaceAll('172.28.50.', `${subnet}.`)
      .replace(/\b(5060|5062|5070|8000|8080|9090)\b/g, (port) => PORTS[port]);
  mkdirSync(paths.lab);
  for (const name of readdirSync(`${ROOT}lab`)) {
    writeFileSync(join(paths.lab, name), addresses(readFileSync(`${ROOT}lab/${name}`, 'utf8')));
  }

  function run(name, env = {}) {
    const { entrypoint, command, environment = {}, networks } = all[name];
    // A published port is reached at the service's own address.
    const own = (networks ?? all.kamailio.networks).lab.ipv4_address;
    const local = (text) =>
      addresses(text.replaceAll('127.0.0.1', own)).replace(
        /(?<=^|-[fY]|[=":])\/(lab|app|tmp|scenarios|var\/lib\/mscmld)\b/g,
        (_, top) => paths[top],
      );
    const words = entrypoint ?? command ?? ['node', '/app/dist/cli/main.js', 'serve'];
    const [program, ...args] = words.map(local);
    const variables = Object.entries(environment).map(([key, value]) => [key, local(value)]);
    const PATH = `${process.env.PATH}:/usr/sbin`;
    const running = start(program === 'node' ? process.execPath : program, args, {
      env: { PATH, ...Object.fromEntries(variables), ...env },
    });
    onTestFinished(({ task }) => {
      if (task.result?.state === 'fail') console.error(name, running.stderr.slice(-2000));
    });
    return running;
  }
  return { subnet, directory, addresses, run };
}

test('the compose file is valid, and publishes RTP as the nodes advertise it', async (context) => {
  const all = await services(context);
  const published = Object.values(all).flatMap(({ ports = [] }) => ports);
  expect(published.length).toBeGreaterThan(200);
  for (const port of published) expect(port).toMatch(/^127\.0\.0\.1:/);
  expect(new Set(published.map((port) => port.replace(/:\d+\//, '/'))).size).toBe(published.length);
  for (const { environment, ports, volumes } of [all.node1, all.node2]) {
    const [first, last] = environment.MSCMLD_RTP_PORTS.split('-').map(Number);
    for (let port = first; port <= last; port++) {
      expect(ports).toContain(`${environment.MSCMLD_ADVERTISE}:${port}:${port}/udp`);
    }
    expect(volumes).toEqual([`recordings:${environment.MSCMLD_RECORD_DIR}:rw`]);
  }
  const stages = readFileSync(`${ROOT}lab/Dockerfile`, 'utf8');
  for (const { build } of [all.kamailio, all.prometheus, all.load]) {
    expect(stages).toContain(` AS ${build.target}\n`);
  }
});

test('each alert fires in its own situation, and not in a similar one', async (context) => {
  needs(context, 'prometheus', 'promtool');
  const checked = await outputOf('promtool', ['check', 'config', `${ROOT}lab/prometheus.yml`]);
  expect(String(checked)).toMatch(/SUCCESS: \d+ rules found/);
  const tested = await outputOf('promtool', ['test', 'rules', `${ROOT}lab/alerts.test.yml`]);
  expect(String(tested)).toContain('SUCCESS');
});

test("the lab's services work together as plain processes", async (context) => {
  needs(context, 'kamailio');
  needs(context, 'prometheus');
  needs(context, 'sip-tester', 'sipp');
  if (process.getuid() !== 0) context.skip('SIPp needs raw sockets to play a capture: run as root');
  const all = await services(context);
  const { subnet, directory, addresses, run } = plainLab(all);
  const get = async (url) => (await fetch(addresses(url))).text();

  const [node1, node2, bridge, prompts] = ['node1', 'node2', 'bridge', 'prompts'].map((name) =>
    run(name),
  );
  await eventually(() => {
    for (const node of [node1, node2]) expect(node.stderr).toContain('MSCML at work');
    expect(bridge.stdout).toContain('Dial');
    expect(prompts.stdout).toContain('Prompts are at');
  });
  // So patient that it takes no node of a busy machine for dead.
  all.kamailio.command.push('-ASILENCE_MS=60000');
  run('kamailio');
  run('prometheus');

  // As behind a published port, a phone's packets don't come from the address in its SDP.
  async function dial(user) {
    const caller = await Caller.dial(addresses(`sip:${user}@172.28.50.10:5060`), {
      host: `${subnet}.1`,
      editSdp: (sdp) => sdp.replaceAll(`${subnet}.1`, `${subnet}.2`),
    });
    onTestFinished(() => caller.close());
    return caller;
  }

  async function playFromTheWeb() {
    const caller = await dial('ivr');
    const url = addresses('http://172.28.50.20:8000/thank-you.wav');
    const play = `<play><prompt stoponerror="yes"><audio url="${url}"/></prompt></play>`;
    expect(await caller.ask(play)).toMatchObject({ code: '200', reason: 'EOF' });
    await caller.hangUp();
  }

  async function enterBridge() {
    const { phone, session } = await dial('100');
    await phone.press('1234#');
    // A key skips the prompt, and a name is recorded until its time is up.
    await phone.press('5');
    void phone.say(tone(500, 500));
    return { phone, session };
  }

  async function meetOnTheBridge() {
    const [ann, bob] = await Promise.all([enterBridge(), enterBridge()]);
    await eventually(() => expect(bridge.stdout.match(/has joined/g)).toHaveLength(2));
    ann.phone.hum(1300);
    await expectToHear(bob, 1300);
    await Promise.all([ann.session.bye(), bob.session.bye()]);
  }

  await playFromTheWeb();
  const load = run('load', { CALLS: '2' });
  await meetOnTheBridge();
  expect(await load.exited, load.stdout).toBe(0);
  expect(load.stdout.match(/ passed/g)).toHaveLength(5);
  expect(readdirSync(join(directory, 'recordings'))).toEqual(
    expect.arrayContaining(['sipp-1.wav', 'sipp-2.wav']),
  );

  // A refusal gives the counter of refusals its first series.
  await expect(dial('conf=')).rejects.toMatchObject({ code: 404 });
  const rules = readFileSync(`${ROOT}lab/alerts.yml`, 'utf8');
  const api = 'http://172.28.50.40:9090/api/v1';
  await eventually(async () => {
    const { data: scraped } = JSON.parse(await get(`${api}/label/__name__/values`));
    expect(scraped).toEqual(expect.arrayContaining(rules.match(/mscmld_\w+/g)));
    const { data: up } = JSON.parse(await get(`${api}/query?query=up`));
    expect(up.result.map(({ value }) => value[1])).toEqual(['1', '1']);
    const { data: loaded } = JSON.parse(await get(`${api}/rules`));
    expect(loaded.groups[0].rules.map(({ health }) => health)).toEqual(
      rules.match(/- alert:/g).map(() => 'ok'),
    );
  });
});
