import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Metrics } from '../../../src/server/http/metrics/metrics.js';
import { tone } from '../../harness/audio.js';
import { FaxGateway } from '../../harness/fax-gateway.js';
import { makeDocument, needsFax } from '../../harness/fax.js';
import { needs } from '../../harness/tools.js';
import { dialVideo } from '../../harness/video-phone.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

/** Real HTTP would let virtual time run away, so this calls the handler itself. */
async function watchedWorld(settings) {
  const world = await virtualWorld(settings);
  const { agent, context } = world.server;
  const { engine, conferences, library } = context;
  const { handler } = new Metrics({
    engine,
    conferences,
    eventBus: world.server.context.eventBus,
    library,
    agent: () => agent,
    eventDrops: () => ({ file: 0 }),
    hepDrops: () => 0,
    draining: () => false,
  });
  const text = () => new Promise((end) => handler({}, { writeHead() {}, end }));
  const scrape = async () => {
    const samples = (await text()).matchAll(/^(?:mscmld_)?(\w\S*) (\S+)$/gm);
    return Object.fromEntries([...samples].map(([, name, value]) => [name, Number(value)]));
  };
  return { world, engine, text, scrape };
}

function legIdsOf(engine) {
  return engine.threads.flatMap(({ endpoints }) => [...endpoints.keys()]).sort((a, b) => a - b);
}

async function useEverything(world) {
  world.prompt('a.wav', tone(440, 200));
  const caller = await world.dial();
  for (let i = 0; i < 2; i++) await caller.ask('<play prompturl="a.wav"/>');
  await caller.hangUp();
  await world.dial('conf=private-room');
  await expect(world.dial('nobody')).rejects.toMatchObject({ code: 488 });
}

test('calls, requests, the cache and refusals are counted', async () => {
  const { world, scrape, text } = await watchedWorld();
  const idle = await scrape();
  await useEverything(world);
  expect(await scrape()).toMatchObject({
    'calls{service="ivr"}': 0,
    'calls{service="conf"}': 1,
    'calls_started_total{service="ivr"}': 1,
    call_duration_seconds_count: 1,
    conferences: 1,
    'requests_total{request="play",code="200",reason="EOF"}': 2,
    'request_duration_seconds_bucket{le="0.1",request="play"}': 0,
    'request_duration_seconds_bucket{le="1",request="play"}': 2,
    cache_hits_total: 1,
    cache_misses_total: 1,
    'sip_refusals_total{method="INVITE",status="488"}': 1,
    rtp_free_port_pairs: idle.rtp_free_port_pairs - 1,
  });
  expect(await text()).not.toMatch(/private-room|nobody|127\.0\.0/);
});

test('the manual lists every metric with its type and labels, and no other', async () => {
  const { world, text } = await watchedWorld();
  await useEverything(world);
  const page = await text();
  const exported = [...page.matchAll(/^# TYPE (\S+) (\S+)$/gm)].map(([, name, type]) => {
    const labels = new RegExp(`^${name}(?:_count)?\\{(.*)\\}`, 'm').exec(page)?.[1] ?? '';
    return [name, type, ...(labels.match(/\w+(?==)/g) ?? [])].join(' ');
  });
  const manual = readFileSync(
    new URL('../../../docs/operations/monitoring.md', import.meta.url),
    'utf8',
  );
  const rows = manual.matchAll(/^\| `\w+` +\| (?:counter|gauge|histogram) +\|[^|]*/gm);
  const listed = [...rows].map(([row]) => row.match(/\w+/g).join(' '));
  expect(listed.sort()).toEqual(exported.sort());
});

test('promtool finds no fault in the page', async (context) => {
  needs(context, 'prometheus', 'promtool');
  const { world, text } = await watchedWorld();
  await useEverything(world);
  const input = await text();
  expect(execFileSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })).toBe('');
});

test('a caller that the access rules forbid is counted', async () => {
  const { world, scrape } = await watchedWorld({ allow: ['127.0.0.9'] });
  await expect(world.dial()).rejects.toMatchObject({ code: 403 });
  expect(await scrape()).toMatchObject({ 'sip_refusals_total{method="INVITE",status="403"}': 1 });
});

test('loss and jitter show while the call is up, and are not counted again at its end', async () => {
  const { world, scrape } = await watchedWorld();
  const caller = await world.dial();
  caller.phone.hum(440);
  await sleep(200);
  let packets = 0;
  world.network.impair(({ from }) => {
    if (from.port !== caller.phone.port || ++packets > 100) return [0];
    return packets % 10 === 0 ? [] : [Math.abs((packets % 10) - 5) > 2 ? 0 : 70];
  });
  await sleep(2300);
  const during = await scrape();
  expect(during.rtp_lost_packets_total).toBe(10);
  expect(during.rtp_concealed_seconds_total).toBeGreaterThan(0.1);
  expect(during.rtp_max_jitter_seconds).toBeGreaterThan(0.001);
  expect(during.rtp_mean_jitter_seconds).toBe(during.rtp_max_jitter_seconds);
  expect(Math.abs(during.rtp_received_packets_total - 115)).toBeLessThan(3);
  await caller.hangUp();
  await sleep(20);
  expect(await scrape()).toMatchObject({
    rtp_lost_packets_total: 10,
    rtp_max_jitter_seconds: 0,
    'call_loss_ratio_bucket{le="0.03"}': 0,
    'call_loss_ratio_bucket{le="0.1"}': 1,
  });
});

test('a call that moves to a room on another thread is counted once', async () => {
  const { world, scrape } = await watchedWorld();
  const caller = await world.dial();
  await sleep(1000);
  expect(await scrape()).toMatchObject({ 'thread_legs{thread="0"}': 1 });
  await sleep(1000);
  await caller.reinvite({ uri: world.uri('conf=a') });
  await sleep(1000);
  const moved = await scrape();
  expect(moved).toMatchObject({
    'thread_legs{thread="0"}': 0,
    'thread_legs{thread="1"}': 1,
    'calls{service="ivr"}': 0,
    'calls{service="conf"}': 1,
  });
  expect(Math.abs(moved.rtp_sent_packets_total - caller.phone.packets.length)).toBeLessThan(2);
});

test('video is counted once and apart from audio, through a move and its removal', async (context) => {
  needs(context, 'ffmpeg');
  const { world, scrape } = await watchedWorld();
  const red = await dialVideo(world, 'ivr', { colour: 'red' });
  let [sent, dropped] = [0, 0];
  world.network.impair(({ from }) => {
    if (from.port !== red.media.port || ++sent % 10 !== 0 || dropped === 2) return [0];
    dropped++;
    return [];
  });
  await sleep(1000);
  expect(await scrape()).toMatchObject({ video_lost_packets_total: 2, rtp_lost_packets_total: 0 });
  const viewer = await dialVideo(world, 'conf=a');
  await red.reinvite({ user: 'conf=a' });
  await sleep(1000);
  viewer.askForRefresh();
  await sleep(1000);
  expect(await scrape()).toMatchObject({
    'thread_legs{thread="0"}': 0,
    'video_calls{codec="H264"}': 2,
    'video_calls{codec="VP8"}': 0,
  });
  await sleep(500);
  red.paused = true;
  await sleep(100);
  await red.reinvite({ removed: true });
  await viewer.caller.hangUp();
  await sleep(100);
  const after = await scrape();
  expect(after).toMatchObject({
    'video_calls{codec="H264"}': 0,
    video_sent_packets_total: viewer.packets.length,
    video_lost_packets_total: 2,
    'video_refresh_requests_total{direction="sent"}': red.requests.length,
    'video_refresh_requests_total{direction="received"}': 1,
  });
  expect(Math.abs(after.video_received_packets_total - (sent - dropped))).toBeLessThan(3);
  const audio = red.caller.phone.packets.length + viewer.caller.phone.packets.length;
  expect(Math.abs(after.rtp_sent_packets_total - audio)).toBeLessThan(3);
});

test("a thread's death is counted, and its totals outlive it", async () => {
  const { world, scrape } = await watchedWorld({ workers: 1 });
  world.expectsErrors = true;
  const caller = await world.dial();
  await sleep(1000);
  const before = await scrape();
  const ticks = 'tick_lateness_seconds_count{thread="0"}';
  expect(Math.abs(before[ticks] - 200)).toBeLessThan(5);
  const [killed] = await Promise.all([scrape(), world.threads[0].kill(), caller.ended]);
  expect(killed.rtp_sent_packets_total).toBe(before.rtp_sent_packets_total);
  await sleep(100);
  expect(await scrape()).toMatchObject({
    thread_restarts_total: 1,
    [ticks]: before[ticks],
    rtp_sent_packets_total: before.rtp_sent_packets_total,
  });
});

test('a thread that answers nothing does not hang a scrape', async () => {
  const { world, engine, scrape } = await watchedWorld({ workers: 1 });
  await world.dial();
  const { link } = engine.threads[0];
  const { post } = link;
  const held = [];
  link.post = (commands) => held.push(...commands);
  expect(await scrape()).toMatchObject({ 'calls{service="ivr"}': 1 });
  (link.post = post)(held);
});

test('inspection tells the level of each leg, and who is heard', async () => {
  const { world, engine } = await watchedWorld();
  const talker = await world.dial('conf=a');
  const muted = await world.dial('conf=a', { mscml: '<configure_leg mixmode="mute"/>' });
  const alone = await world.dial();
  const inspect = async () => {
    const readings = await engine.inspect([...legIdsOf(engine), 999]);
    return [...readings.values()].sort((a, b) => a.id - b.id);
  };
  // A tenth of full scale is 20 dB under +3.14 dBm0.
  for (const { phone } of [talker, muted, alone]) phone.hum(500, 3277);
  await sleep(1000);
  const levelDbm0 = expect.closeTo(-16.86, 0);
  expect(await inspect()).toMatchObject([
    { levelDbm0, talking: true, mixed: true, quality: { packetsLost: 0 } },
    { levelDbm0, talking: false, mixed: false },
    { levelDbm0, talking: true, mixed: false },
  ]);
  for (const { phone } of [talker, muted, alone]) phone.hush();
  await sleep(1000);
  const quiet = { levelDbm0: undefined, talking: false, mixed: false };
  expect(await inspect()).toMatchObject([quiet, quiet, quiet]);
});

test('a fax is counted by its faxcode, with its pages', async (context) => {
  needsFax(context);
  const { pages } = await makeDocument({ pages: 2, rows: 60 });
  const { world, scrape } = await watchedWorld({ workers: 1 });
  const gateway = await FaxGateway.dial(world, 't38');
  const far = gateway.fax({ calling: true, pages });
  await Promise.all([gateway.ask('<faxrecord recurl="in.tif"/>'), far]);
  expect(await scrape()).toMatchObject({
    'faxes_total{faxcode="5"}': 1,
    'fax_pages_total{direction="received"}': 2,
    'fax_pages_total{direction="sent"}': 0,
  });
});
