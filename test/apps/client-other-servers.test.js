// The client library against a stand-in server, which does what mscmld never does.
import { expect, onTestFinished, test } from 'vitest';
import { SipClient } from '../../src/apps/client/client.js';
import { MSCML_TYPE } from '../../src/languages/mscml/write.js';
import { mscmlBody, sdpBody, sdpIn } from '../../src/services/call/bodies.js';
import { SDP_TYPE } from '../../src/sip/body-types.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { SimulatedNetwork } from '../harness/simulated-network.js';
import { eventually, sleep, startVirtualTime } from '../harness/virtual-time.js';

// The bridge doesn't read session descriptions, so a word can stand for one.
const sdp = (word) => [sdpBody(word)];

/** A bare SIP party that notes what it gets, and answers re-INVITEs with `party.sdp`. */
async function partyOn(network, word) {
  const party = { sdp: word, got: [], invite: (call) => party.accept(call) };
  const note = (what, bodies) => party.got.push(`${what} ${bodies[0]?.content ?? ''}`.trim());
  party.handler = {
    ack: (bodies) => bodies.length > 0 && note('ACK', bodies),
    info: (request) => (note('INFO', request.bodies), request.accept()),
    update: (request) => (note('UPDATE', request.bodies), request.accept(sdp(party.sdp))),
    reinvite(request) {
      note('INVITE', request.bodies);
      return party.sdp ? request.accept(sdp(party.sdp)) : request.reject(488);
    },
  };
  party.accept = (call) => (party.session = call.accept(sdp(party.sdp), party.handler));
  const handler = { invite: (call) => party.invite(call) };
  const accept = [SDP_TYPE, MSCML_TYPE];
  party.agent = await UserAgent.start({ host: '127.0.0.1', port: 0, accept, network, handler });
  return party;
}

async function bench() {
  const network = new SimulatedNetwork();
  const stopTime = startVirtualTime();
  const [server, caller] = [await partyOn(network, 'server'), await partyOn(network, 'caller')];
  let answered;
  const onCall = (incoming) => (answered = incoming.answer());
  const mediaServer = `sip:127.0.0.1:${server.agent.port}`;
  const client = await SipClient.start({ mediaServer, onCall }, network);
  onTestFinished(async () => {
    await client.close();
    await Promise.all([server.agent.close(), caller.agent.close()]);
    expect(await stopTime()).toBe(0);
  });
  const dial = async (options) => {
    const invite = { bodies: sdp('caller'), handler: caller.handler, ...options };
    caller.session = (await caller.agent.invite(client.uri('1'), invite)).session;
    return answered;
  };
  const tell = (xml) =>
    server.session.info([mscmlBody(`<MediaServerControl>${xml}</MediaServerControl>`)]);
  return { server, caller, client, dial, tell };
}

test('responses with no ids, other units and other case find their requests', async () => {
  const { dial, tell } = await bench();
  const call = await dial();
  const results = Promise.all([
    call.play('a'),
    call.faxRecord({ receiveUrl: 'b' }),
    call.play('c'),
  ]);
  await tell('<response request="play" id="unknown" code="500"/>');
  await tell('<response request="faxrecord" code="200" faxcode="5" pages_received="3"/>');
  await tell('<response request="PLAY" code="200" reason="Stopped" playduration="1.5s"/>');
  await tell('<response code="200" reason="eof" playduration="20ms" playoffset="40"/>');
  expect(await results).toEqual([
    { reason: 'stopped', playDurationMs: 1500, playOffsetMs: 0 },
    { reason: 'complete', faxCode: 5, pagesSent: 0, pagesReceived: 3 },
    { reason: 'EOF', playDurationMs: 20, playOffsetMs: 40 },
  ]);
});

test('broken XML is refused, unknown events are passed over, and the call goes on', async () => {
  const { dial, tell } = await bench();
  const events = [];
  (await dial()).on('signal', (event) => events.push(event));
  await expect(tell('<response')).rejects.toMatchObject({ code: 400 });
  await tell('<notification><weather/></notification>');
  await tell('<notification><signal type="cng"/></notification>');
  expect(events).toEqual([{ type: 'CNG' }]);
});

test("an application's text stays text in XML", async () => {
  const { dial, server } = await bench();
  void (await dial()).faxPlay({ sendUrl: 'a?b&c', localId: '"/><stop/>' });
  await eventually(() => expect(server.got).toHaveLength(1));
  expect(server.got[0]).toContain('prompturl="a?b&amp;c" lclid="&quot;/&gt;&lt;stop/&gt;"/>');
});

test("the server's offers reach the caller, and the answers or refusals come back", async () => {
  const { dial, server, caller } = await bench();
  const call = await dial();
  expect(sdpIn((await server.session.reinvite(sdp('t38'))).bodies)).toBe('caller');
  await server.session.update(sdp('hold'));
  await server.session.reinvite([], { answer: ({ bodies }) => sdp(`for-${sdpIn(bodies)}`) });
  caller.sdp = undefined;
  await expect(server.session.reinvite(sdp('video'))).rejects.toMatchObject({ code: 488 });
  expect(caller.got).toEqual([
    'INVITE t38',
    'UPDATE hold',
    'INVITE',
    'ACK for-caller',
    'INVITE video',
  ]);
  expect(call.sdp).toBe('for-caller');
});

test('of two offers that cross in the bridge one gets 491, and the next gets through', async () => {
  const { dial, server, caller } = await bench();
  await dial();
  await sleep(100);
  const crossing = [server, caller].map(({ session }) => session.reinvite(sdp('new')));
  expect(await Promise.all(crossing.map((each) => each.catch(({ code }) => code)))).toContain(491);
  await sleep(5000);
  expect(sdpIn((await caller.session.reinvite(sdp('again'))).bodies)).toBe('server');
});

/** Has `party` refuse its next re-INVITE. */
function refusesOnce({ handler }, status) {
  const { reinvite } = handler;
  handler.reinvite = (request) => {
    handler.reinvite = reinvite;
    request.reject(status, { headers: { 'Retry-After': '2' } });
  };
}

test.for([
  ['server', 500],
  ['caller', 500],
  ['caller', 503],
])('a move outlasts a %s that answers %i with Retry-After', async ([who, status]) => {
  const { dial, ...parties } = await bench();
  const call = await dial();
  parties.server.sdp = 'other-port';
  refusesOnce(parties[who], status);
  await call.moveTo({ conference: 'r' });
  expect([call.active, parties.caller.got]).toEqual([true, ['INVITE other-port']]);
});

test('a request outlasts a Retry-After', async () => {
  const { dial, server, tell } = await bench();
  const call = await dial();
  const { info } = server.handler;
  server.handler.info = (request) => {
    server.handler.info = info;
    request.reject(503, { headers: { 'Retry-After': '2' } });
  };
  const stopped = call.stop();
  await eventually(() => expect(server.got).toEqual([expect.stringContaining('<stop')]));
  await tell('<response request="stop" code="200" text="OK"/>');
  await stopped;
});

test('a hang-up neither waits for a refused request nor sends it again', async () => {
  const { dial, server } = await bench();
  const call = await dial();
  let infos = 0;
  server.handler.info = (request) => {
    infos++;
    request.reject(503, { headers: { 'Retry-After': '10' } });
  };
  const stopped = call.stop().catch(() => undefined);
  await sleep(1000);
  const startMs = performance.now();
  await Promise.all([call.hangUp(), stopped]);
  expect([infos, performance.now() - startMs < 1000]).toEqual([1, true]);
});

test("a server's 503 fails a move at once, and reaches a caller with its Retry-After", async () => {
  const { dial, server, caller } = await bench();
  const call = await dial();
  refusesOnce(server, 503);
  await expect(call.moveTo({ conference: 'r' })).rejects.toMatchObject({ code: 503 });
  refusesOnce(server, 503);
  await expect(caller.session.reinvite(sdp('new'))).rejects.toMatchObject({ retryAfterMs: 2000 });
});

test('early media for a caller that has vanished is cancelled', async () => {
  const { dial, server, caller } = await bench();
  let signal;
  server.invite = (call) => ((signal = call.signal), call.progress(sdp('early')));
  const dialled = dial().catch(() => undefined);
  await sleep(600_000);
  expect(signal.aborted).toBe(false);
  await Promise.all([caller.agent.close(), dialled]);
  await sleep(213_000);
  expect(signal.aborted).toBe(true);
});

test('a move that changes the media is negotiated with the caller', async () => {
  const { dial, server, caller } = await bench();
  const call = await dial();
  [server.sdp, caller.sdp] = ['other-port', 'agreed'];
  await call.moveTo({ conference: 'r' });
  await eventually(() => expect(server.got).toEqual(['INVITE caller', 'INVITE', 'ACK agreed']));
  expect(caller.got).toEqual(['INVITE other-port']);
});

test("early media reaches the caller, and the caller's CANCEL the server", async () => {
  const { dial, server } = await bench();
  const controller = new AbortController();
  let invitation;
  server.invite = (call) => (invitation = call).progress(sdp('early'));
  const onProgress = ({ bodies }) => sdpIn(bodies) === 'early' && controller.abort();
  await expect(dial({ signal: controller.signal, onProgress })).rejects.toMatchObject({
    code: 487,
  });
  await eventually(() => expect(invitation.signal.aborted).toBe(true));
});

test('closing the client cancels a call that the server has not answered', async () => {
  const { client, server } = await bench();
  const arrived = new Promise((resolve) => (server.invite = resolve));
  const opening = client.openCall();
  const { signal } = await arrived;
  await client.close();
  expect(signal.aborted).toBe(true);
  await expect(opening).rejects.toMatchObject({ name: 'CallEndedError' });
});

test('a server that has vanished ends the request and the call', async () => {
  const { dial, server, caller } = await bench();
  const call = await dial();
  await server.agent.close();
  expect((await call.play('a')).reason).toBe('hangup');
  expect([await call.ended, caller.session.active]).toEqual(['failure', false]);
});
