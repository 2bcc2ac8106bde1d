import { expect, onTestFinished, vi } from 'vitest';
import { UserAgent } from '../../src/sip/user-agent.js';
import { SILENT_LOG } from '../../src/support/log.js';
import { RawPeer } from './raw-peer.js';
import { SimulatedNetwork } from './simulated-network.js';

export const XML = 'application/mediaservercontrol+xml';
export const sdp = (text) => ({ type: 'application/sdp', content: Buffer.from(text) });
export const xml = (text) => ({ type: XML, content: Buffer.from(text) });
export const textsOf = (bodies) => bodies.map((body) => String(body.content));
export const statuses = (messages) => messages.map((message) => message.status ?? message.method);
export const pass = (ms = 0) => vi.advanceTimersByTimeAsync(ms);

/** The status that a request ends with, whether it resolves or rejects. */
export const statusOf = (request) =>
  request.then(
    (result) => (result.response ?? result).status,
    (error) => error.code,
  );

/** A session handler that accepts everything and notes it in `events`. */
export function notingHandler(events, overrides) {
  const note = (name, bodies) => void events.push([name, ...textsOf(bodies)].join(' '));
  const answer = (name, bodies) => (request) => {
    note(name, request.bodies);
    request.accept(bodies);
  };
  return {
    ack: (bodies) => note('ack', bodies),
    info: answer('info'),
    reinvite: answer('reinvite', [sdp('answer')]),
    update: answer('update', [sdp('answer')]),
    currentOffer: () => sdp('current'),
    ended: (cause) => void events.push(`ended ${cause}`),
    ...overrides,
  };
}

/** A user agent and a raw peer on virtual time. The test fails if it leaves a port or a timer. */
export async function sipBench({ protocol, session, handler, ...agentOptions } = {}) {
  vi.useFakeTimers({ now: 0 });
  const network = new SimulatedNetwork();
  const bench = { network, events: [], errors: [], invitations: [] };
  const started = [];
  onTestFinished(async () => {
    await Promise.all(started.map((each) => each.close()));
    network.impair(() => []);
    await pass();
    const left = { ports: network.openPorts, timers: vi.getTimerCount() };
    vi.useRealTimers();
    expect(left).toEqual({ ports: 0, timers: 0 });
  });
  const keep = (each) => (started.push(each), each);
  const log = { ...SILENT_LOG, error: ({ err }) => bench.errors.push(err.message) };
  const accept = ['application/sdp', XML];
  bench.startAgent = (options) =>
    UserAgent.start({ host: '127.0.0.1', port: 0, network, log, accept, ...options }).then(keep);
  bench.startPeer = (options) =>
    RawPeer.start(network, { address: '127.0.0.1', port: 5060 }, options).then(keep);
  const invite = (invitation) => {
    bench.invitations.push(invitation);
    bench.session = invitation.accept([sdp('answer')], notingHandler(bench.events, session));
  };
  bench.agent = await bench.startAgent({
    port: 5060,
    handler: { invite, ...handler },
    ...agentOptions,
  });
  bench.peer = await bench.startPeer({ protocol, port: 5070 });
  bench.call = bench.peer.call();
  /** Sends a request of the call, and gives all that comes back at once. */
  bench.ask = async (method, options) => {
    bench.call.send(method, options);
    await pass();
    return bench.peer.take();
  };
  /** INVITE and its 200, with no ACK yet. */
  bench.answered = async (options) => {
    const [ok] = await bench.ask('INVITE', { body: 'offer', ...options });
    expect(ok.status).toBe(200);
    bench.call.learn(ok);
    return ok;
  };
  bench.established = async (options) => {
    const ok = await bench.answered(options);
    await bench.ask('ACK');
    bench.events.length = 0;
    return ok;
  };
  /** All that the peer gets in the next `ms`. */
  bench.heard = async (ms) => {
    await pass(ms);
    return bench.peer.take();
  };
  return bench;
}
