import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { UserAgent } from '../../../src/sip/user-agent.js';
import { deferred } from '../../../src/support/async.js';
import { tone, wavFile } from '../../harness/audio.js';
import { tuneOf } from '../../harness/hearing.js';
import { needs, outputOf } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { privateCa, redirect, startOrigin } from '../../harness/web.js';
import { realWorld, virtualWorld } from '../../harness/world.js';

const PATIENT = { fetchTimeout: 600 };
const wav = (hz) => wavFile(tone(hz, 100));
const list = (body) => ({ body, headers: { 'content-type': 'text/uri-list' } });
const playOf = (...urls) =>
  `<play><prompt stoponerror="yes">${urls.map((url) => `<audio url="${url}"/>`).join('')}</prompt></play>`;
// A busy machine may put silence between fetched items, but takes nothing from them.
const tonesOf = ({ phone }) => tuneOf(phone).filter(([hz]) => hz > 0);
const hears = (caller, ...pitches) =>
  eventually(() => expect(tonesOf(caller)).toEqual(pitches.map((hz) => [hz, 100])));

test('nested lists play in order over https, with a password and a redirect', async (context) => {
  needs(context, 'openssl');
  const tls = await privateCa();
  const authorization = `Basic ${btoa('app:pw')}`;
  const guarded = (answer) => (request) =>
    request.headers.authorization === authorization ? answer : { status: 401 };
  const routes = {
    '/say': guarded(redirect('/v2/say')),
    '/v2/say': guarded(list('a.wav\r\ninner\r\n/c.wav\r\n')),
    '/v2/inner': guarded(list('b.wav')),
    '/v2/a.wav': guarded(wav(400)),
    '/v2/b.wav': guarded(wav(600)),
    '/c.wav': guarded(wav(800)),
  };
  const origin = await startOrigin(routes, { tls });
  const world = await realWorld({ ...PATIENT, caFile: tls.caFile });
  const caller = await world.dial('ivr');
  expect(await caller.ask(playOf(origin.url('/say', 'app:pw')))).toMatchObject({
    reason: 'EOF',
    playduration: '300',
  });
  await hears(caller, 400, 600, 800);

  const refused = await caller.ask(playOf(origin.url('/say', 'app:wrong')));
  expect(refused).toMatchObject({ code: '500', reason: 'error' });
  expect(refused.children).toMatchObject([
    { code: '401', text: 'Unauthorized', context: origin.url('/say') },
  ]);
  expect(JSON.stringify([refused, world.logs])).not.toMatch(/app:/);
});

test('while an item is held up, earlier ones play, later ones load and other calls go on', async () => {
  const slow = deferred();
  const routes = { '/a': wav(400), '/slow': () => slow.promise, '/c': wav(800) };
  const origin = await startOrigin(routes);
  const world = await realWorld(PATIENT);
  const [caller, other] = await Promise.all([world.dial('ivr'), world.dial('ivr')]);
  await caller.send(playOf(...Object.keys(routes).map((path) => origin.url(path))));
  await hears(caller, 400);
  await eventually(() => expect(origin.requests.map(({ path }) => path)).toContain('/c'));
  expect(await other.ask(playOf(origin.url('/a')))).toMatchObject({ reason: 'EOF' });
  slow.resolve(wav(600));
  expect(await caller.nextResponse()).toMatchObject({ playduration: '300', playoffset: '300' });
  await hears(caller, 400, 600, 800);
});

test('a stop, an error in an earlier item and a CANCEL each drop a stalled fetch', async () => {
  let stalled;
  const routes = {
    '/stall': (_, response) => stalled.resolve({ dropped: once(response, 'close') }),
    '/gone': () => stalled.promise.then(() => ({ status: 404 })),
  };
  const origin = await startOrigin(routes);
  const world = await realWorld(PATIENT);
  const caller = await world.dial('ivr');
  const fetchDropped = async () => (await stalled.promise).dropped;

  stalled = deferred();
  await caller.send(playOf(origin.url('/stall')));
  await stalled.promise;
  expect(await caller.ask('<stop/>')).toMatchObject({ reason: 'stopped', playduration: '0' });
  await Promise.all([caller.nextResponse(), fetchDropped()]);

  stalled = deferred();
  const failed = await caller.ask(playOf(origin.url('/gone'), origin.url('/stall')));
  expect(failed.children).toMatchObject([{ code: '404', text: 'Not Found' }]);
  await fetchDropped();

  stalled = deferred();
  const cancel = new AbortController();
  // This agent outlives its INVITE, since a CANCEL has to wait for 100 Trying.
  const agent = await UserAgent.start({ host: '127.0.0.1', port: 0, accept: [] });
  onTestFinished(() => agent.close());
  const uri = world.uri(`annc;play=${origin.url('/stall')}`);
  const dialling = agent.invite(uri, { bodies: [], signal: cancel.signal });
  await stalled.promise;
  cancel.abort();
  await expect(dialling).rejects.toThrow();
  await fetchDropped();
});

test("an origin's type outranks encoding, which serves when there is none", async (context) => {
  needs(context, 'sox');
  const world = await realWorld(PATIENT);
  const alawOf = (hz) => outputOf('sox', [world.prompt('a.wav', wav(hz)), '-t', 'al', '-']);
  const origin = await startOrigin({
    '/typed': { body: await alawOf(400), headers: { 'content-type': 'audio/x-alaw-basic' } },
    '/bare': await alawOf(600),
  });
  const caller = await world.dial('ivr', { codecs: ['PCMA'] });
  for (const [path, encoding] of Object.entries({ '/typed': 'ulaw', '/bare': 'alaw' })) {
    await caller.ask(`<play prompturl="${origin.url(path)}" promptencoding="${encoding}"/>`);
  }
  await eventually(() => {
    const payloads = Buffer.concat(caller.phone.packets.map(({ payload }) => payload));
    expect(payloads.includes(origin.routes['/typed'].body)).toBe(true);
    expect(payloads.includes(origin.routes['/bare'])).toBe(true);
  });
});

test("an announcement from the web is played, or refused with the origin's failure", async () => {
  const origin = await startOrigin({ '/a': wav(400), '/broken': { status: 503 } });
  const world = await realWorld(PATIENT);
  const dial = (path) => world.dial(`annc;play=${origin.url(path)}`);
  const caller = await dial('/a?id=7&lang=en');
  await caller.ended;
  expect(tonesOf(caller).map(([hz]) => hz)).toEqual([400]);
  expect(origin.requests[0].path).toBe('/a?id=7&lang=en');
  await expect(dial('/none')).rejects.toMatchObject({ code: 404 });
  await expect(dial('/broken')).rejects.toMatchObject({
    code: 400,
    message: expect.stringContaining('503 Service Unavailable'),
  });
});

test('500 calls hear one URL after one fetch', async () => {
  const origin = await startOrigin({
    '/a': { body: wavFile(tone(400, 60)), headers: { 'cache-control': 'max-age=600' } },
  });
  const world = await virtualWorld(PATIENT);
  const callers = await Promise.all(Array.from({ length: 500 }, () => world.dial('ivr')));
  // The fetch is real work, so virtual time is held still until its audio is in the cache.
  let held = true;
  const hold = () => held && setImmediate(hold);
  onTestFinished(() => void (held = false));
  hold();
  await Promise.all(callers.map((caller) => caller.send(playOf(origin.url('/a')))));
  while (world.server.context.library.stats().bytes === 0) await new Promise(setImmediate);
  held = false;
  for (const caller of callers) {
    expect(await caller.nextResponse()).toMatchObject({ reason: 'EOF', playduration: '60' });
  }
  await eventually(() => expect(callers.map(tonesOf)).toEqual(callers.map(() => [[400, 60]])));
  expect(origin.requests).toHaveLength(1);
});
