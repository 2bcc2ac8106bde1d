// Places many mixed calls, with loss and abrupt endings, and checks that they leave nothing behind.
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command } from 'commander';
import { SCENARIOS } from './soak-calls.js';
import { Peer, SoakCall } from './soak-peer.js';
import { Subject } from './subject.js';

const AT_ONCE = 150;
const LOSS_SHARE = 0.02;
const WARM_UP_SHARE = 0.1;
// A BYE to a vanished peer may wait for an INFO, and each takes 32 s to give up.
const SETTLE_MS = 180_000;
// Compiled code and the allocator's free lists grow a little. Anything else must not grow at all.
const ALLOWED_GROWTH = { mainHeapMib: 3, mediaHeapsMib: 3, buffersMib: 3, residentMib: 96 };
const SETTINGS = { sipPort: 0, httpPort: 0, workers: 2, rtpTimeout: 10 };

const program = new Command('npm run soak --')
  .option('--calls <count>', 'how many calls, after a tenth as many to warm up', Number, 100_000)
  .parse();
const { calls } = program.opts();
if (!Number.isInteger(calls) || calls < 1) program.error('--calls must be a whole number above 0');

const deck = Object.entries(SCENARIOS).flatMap(([name, [weight, run]]) =>
  Array(weight).fill({ name, run }),
);
const problems = new Map();
const note = (problem) => problems.set(problem, (problems.get(problem) ?? 0) + 1);
let scenarios = 0;

async function place(peer, count) {
  const last = peer.sip.created + count;
  const oneAfterAnother = async () => {
    while (peer.sip.created < last && !peer.sip.closed) {
      const { name, run } = deck[Math.floor(Math.random() * deck.length)];
      const made = [];
      const call = (user, options) => made[made.push(new SoakCall(peer, user, options)) - 1];
      await run(call, scenarios++).catch((error) => {
        note(`${name}: ${error.message}`);
        return Promise.allSettled(made.map((each) => each.hangUp()));
      });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, oneAfterAnother));
}

function ask(server, question) {
  server.child.send(question);
  return server.nextMessage();
}

async function measureAtRest(server) {
  const deadlineMs = performance.now() + SETTLE_MS;
  const held = async () => Object.entries(await ask(server, 'usage')).filter(([, count]) => count);
  while ((await held()).length > 0 && performance.now() < deadlineMs) await sleep(500);
  for (const [name, count] of await held()) note(`the idle server holds ${count} ${name}`);
  // Finished transactions are remembered for 32 s more, to absorb repeats.
  await sleep(35_000);
  return ask(server, 'measure');
}

function compare(before, after) {
  const table = {};
  for (const name of Object.keys(before)) {
    const [was, is] = [before[name], after[name]].map((value) => Number(value.toFixed(1)));
    table[name] = { before: was, after: is };
    if (is - was > (ALLOWED_GROWTH[name] ?? 0)) note(`${name} grew from ${was} to ${is}`);
  }
  console.table(table);
}

async function soak(server, peer) {
  console.log('Warming up');
  await place(peer, Math.ceil(calls * WARM_UP_SHARE));
  const before = await measureAtRest(server);
  console.log(`Placing ${calls} calls`);
  const [startMs, { created }, { lost }] = [performance.now(), { ...peer.sip }, { ...peer }];
  await place(peer, calls);
  const seconds = Math.round((performance.now() - startMs) / 1000);
  const placed = peer.sip.created - created;
  console.log(`${placed} calls in ${seconds} s, with ${peer.lost - lost} SIP messages dropped`);
  compare(before, await measureAtRest(server));
  for (const error of await ask(server, 'errors')) note(`the server logged: ${error}`);
}

const recordDir = mkdtempSync(join(tmpdir(), 'mscmld-soak-'));
const settings = JSON.stringify({ ...SETTINGS, recordDir });
const server = new Subject('./soak-server.js', [settings], { cwd: recordDir, ipc: true });
let peer;
try {
  peer = await Peer.open((await server.nextMessage()).sipPort, LOSS_SHARE);
  await server.whileAlive(soak(server, peer));
  for (const name of readdirSync(recordDir)) {
    if (!/^take-\d+\.wav$/.test(name)) note('a stray file was left among the recordings');
  }
} catch (error) {
  note(error.message);
} finally {
  peer?.close();
  await server.stop();
  rmSync(recordDir, { recursive: true, force: true });
}
for (const [problem, count] of problems) console.error(`${count} × ${problem}`);
if (problems.size === 0) console.log('No call failed, and nothing was left behind');
process.exitCode = problems.size === 0 ? 0 : 1;
