// The HTTP port on its own, over made-up calls; and a client that holds it to its OpenAPI.
import { Ajv2020 } from 'ajv/dist/2020.js';
import { expect, onTestFinished, vi } from 'vitest';
import { startAdmin } from '../../src/server/http/admin.js';
import { EventBus } from '../../src/events/event-bus.js';
import { SILENT_LOG } from '../../src/support/log.js';
import { packageJson } from '../../src/support/package-files.js';

export const OPENAPI = packageJson('schema/openapi.json');
const ajv = new Ajv2020({ strict: false }).addSchema(OPENAPI, 'api');

export function expectToFit(value, { $ref }) {
  const validate = ajv.getSchema(`api${$ref}`);
  validate(value);
  expect(validate.errors).toBeNull();
}

/** Returns a function from a path to `{ status, body }`, which fails on an undescribed answer. */
export function apiClient(port, token) {
  return async (path) => {
    const template = path.split('?')[0].replace(/(?<=^\/api\/calls\/)[^/]+/, '{id}');
    const [[method, { responses }]] = Object.entries(OPENAPI.paths[template]);
    const headers = token ? { authorization: `Bearer ${token}` } : {};
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method, headers });
    const { status } = response;
    expect(Object.keys(responses)).toContain(String(status));
    const shared = OPENAPI.components.responses[responses[status].$ref?.split('/').at(-1)];
    const { content = {} } = shared ?? responses[status];
    const type = response.headers.get('content-type')?.split(';')[0];
    expect(type).toBe(Object.keys(content)[0]);
    if (type !== 'application/json') return { status, body: await response.text() };
    const body = await response.json();
    expectToFit(body, content[type].schema);
    return { status, body };
  };
}

/** Leg 0 onwards, ten to a room. */
export function madeUpLegs(count) {
  return Array.from({ length: count }, (_, legId) => ({
    id: `leg-${legId}`,
    callId: `call-${legId}`,
    from: `sip:${10000 + legId}@127.0.0.1`,
    tags: {},
    service: 'conf',
    conference: `room-${String(Math.floor(legId / 10)).padStart(3, '0')}`,
    role: 'participant',
    mode: 'full',
    durationMs: 0,
    encrypted: false,
    legId,
  }));
}

/** `calls` may be changed afterwards. */
export async function adminOver(calls, { token } = {}) {
  const quality = { packetsReceived: 975, packetsLost: 25, jitterMs: 3.14 };
  quality.video = { ...quality, refreshRequestsSent: 4, refreshRequestsReceived: 1 };
  const video = { camera: 'on', screen: 'participant', viewers: 2, width: 640, height: 360 };
  const reading = (id) => [id, { id, levelDbm0: -20, talking: true, quality, video, watching: 0 }];
  const engine = {
    meters: [],
    threadStats: vi.fn(() => [{ load: 0.25 }]),
    inspect: vi.fn(async (ids) => new Map(ids.map(reading))),
  };
  const counts = () => ({ conferences: new Set(calls.map((call) => call.conference)).size });
  const view = { calls: vi.fn(() => [...calls]), counts, masksDigits: () => false };
  const admin = await startAdmin({
    host: '127.0.0.1',
    port: 0,
    token,
    log: SILENT_LOG,
    eventBus: new EventBus('X-Tags', SILENT_LOG),
    config: { host: '127.0.0.1', sipPort: 5060 },
    agent: () => undefined,
    whyNotReady: () => undefined,
    view,
    engine,
  });
  onTestFinished(() => admin.close());
  return { admin, engine, view, api: apiClient(admin.port, admin.token) };
}
