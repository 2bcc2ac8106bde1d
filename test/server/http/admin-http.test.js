import { EventEmitter } from 'node:events';
import { expect, onTestFinished, test, vi } from 'vitest';
import { OverviewStream } from '../../../src/server/http/api/overview-stream.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { adminOver, apiClient, expectToFit, madeUpLegs, OPENAPI } from '../../harness/console.js';
import { eventually } from '../../harness/virtual-time.js';

const urlOf = ({ port }, path) => `http://127.0.0.1:${port}${path}`;
const bearing = ({ token }) => ({ authorization: `Bearer ${token}` });

test('every path of the API refuses a missing or wrong token, and reads nothing', async () => {
  const { admin, view } = await adminOver(madeUpLegs(1));
  const paths = Object.keys(OPENAPI.paths).filter((path) => path.startsWith('/api/'));
  for (const token of [undefined, 'wrong', admin.token.slice(0, -1), `${admin.token}x`]) {
    for (const path of paths) {
      expect(await apiClient(admin.port, token)(path)).toMatchObject({ status: 401 });
    }
  }
  const elsewhere = await fetch(urlOf(admin, `/api/overview?token=${admin.token}`), {
    headers: { cookie: `token=${admin.token}` },
  });
  expect(elsewhere.status).toBe(401);
  expect(view.calls).not.toHaveBeenCalled();
});

test('a random token is in the link, and a chosen one is not', async () => {
  const [first, second] = [(await adminOver([])).admin, (await adminOver([])).admin];
  expect(first.link).toBe(urlOf(first, `/#token=${first.token}`));
  expect(first.token).toMatch(/^[\w-]{32}$/);
  expect(second.token).not.toBe(first.token);
  const { admin } = await adminOver([], { token: 'chosen-by-the-operator' });
  expect(admin.link).toBe(urlOf(admin, '/'));
});

test('another origin gets no leave to read or frame anything', async () => {
  const { admin } = await adminOver([]);
  const asked = { origin: 'http://localhost', 'access-control-request-method': 'POST' };
  for (const [method, path] of [
    ['GET', '/'],
    ['OPTIONS', '/api/calls/1/drop'],
  ]) {
    const { headers } = await fetch(urlOf(admin, path), { method, headers: asked });
    expect([...headers.keys()].filter((name) => /^access-control|cookie/.test(name))).toEqual([]);
    expect(headers.get('content-security-policy')).toMatch(
      /default-src 'none'.*frame-ancestors 'none'/,
    );
  }
});

test('the OpenAPI document is served with no token', async () => {
  const { admin } = await adminOver([]);
  expect(await (await fetch(urlOf(admin, '/openapi.json'))).json()).toEqual(OPENAPI);
});

test.for([
  ['GET', '/api/overview?limit=201', 400, '"limit" must be a whole number from 0 to 200'],
  ['GET', '/api/watch?offset=-1', 400, '"offset" must be'],
  ['GET', '/api/overview?view=old', 400, 'all, conferences, ivr, recent'],
  ['GET', '/api/ladder', 400, '"callId" is missing'],
  ['POST', '/api/calls/%zz/drop', 400, 'percent escape'],
  ['GET', '/api/calls/1/drop', 405, 'takes POST'],
  ['GET', '/console/..%2Fpackage.json', 404, 'no such path'],
  ['POST', '/api/calls/1/drop', 413, 'No request takes a body', '{}'],
])('%s %s gets %i and a cause', async ([method, path, status, cause, body]) => {
  const { admin } = await adminOver([]);
  const response = await fetch(urlOf(admin, path), { method, headers: bearing(admin), body });
  expect(response.status).toBe(status);
  expect((await response.json()).error).toContain(cause);
});

test('of 3,000 legs, only a page is sent and asked about', async () => {
  const { api, engine } = await adminOver(madeUpLegs(3000));
  const { summary, live } = (await api('/api/overview?offset=1508&limit=4')).body;
  expect(summary).toMatchObject({ calls: 3000, conferences: 300, threadLoads: [0.25] });
  expect(live).toMatchObject({
    total: 3000,
    groups: [
      { conference: 'room-150', total: 10, calls: [{ id: 'leg-1508' }, { id: 'leg-1509' }] },
      { conference: 'room-151', total: 10, calls: [{ id: 'leg-1510' }, { id: 'leg-1511' }] },
    ],
  });
  expect(live.groups[0].calls[0].media).toMatchObject({ lossPercent: 2.5, jitterMs: 3.1 });
  expect(engine.inspect.mock.calls).toEqual([[[1508, 1509, 1510, 1511]]]);
  expect((await api('/api/overview?search=ROOM-29')).body.live.total).toBe(100);
  expect((await api('/api/overview?view=ivr')).body.live.total).toBe(0);
});

test('the seventeenth viewer is refused until another leaves', async () => {
  const { admin, api } = await adminOver(madeUpLegs(1));
  const watch = () => fetch(urlOf(admin, '/api/watch'), { headers: bearing(admin) });
  const streams = await Promise.all(Array.from({ length: 16 }, watch));
  expect(await api('/api/watch')).toMatchObject({ status: 503 });

  let text = '';
  for await (const piece of streams[0].body.pipeThrough(new TextDecoderStream())) {
    if ((text += piece).includes('\n\n')) break;
  }
  expectToFit(JSON.parse(/^data: (.*)/.exec(text)[1]), { $ref: '#/components/schemas/Frame' });
  streams[0] = await eventually(async () => {
    const stream = await watch();
    expect(stream.status).toBe(200);
    return stream;
  });
  await Promise.all(streams.map(({ body }) => body.cancel()));
});

test('a stalled viewer misses frames and is cut off, and with no viewer nothing runs', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const viewers = new OverviewStream({ frames: async (selections) => selections }, SILENT_LOG);
  const [quick, stalled] = [false, true].map((writableNeedDrain) => {
    const req = Object.assign(new EventEmitter(), { destroy: () => req.emit('close') });
    return { req, writableNeedDrain, writeHead: vi.fn(), write: vi.fn() };
  });
  expect(vi.getTimerCount()).toBe(0);
  await Promise.all([viewers.add(quick, {}), viewers.add(stalled, {})]);
  await vi.advanceTimersByTimeAsync(31_000);
  expect([quick, stalled].map(({ write }) => write.mock.calls.length)).toEqual([63, 1]);
  quick.req.destroy();
  expect(vi.getTimerCount()).toBe(0);
});
