import { describe, expect, test } from 'vitest';
import { tone } from '../harness/audio.js';
import { MSCML, RawCall, responseIn, withMscml } from '../harness/raw-call.js';
import { seededRandom } from '../harness/tools.js';
import { sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const WAIT = '<playcollect id="wait" firstdigittimer="infinite"/>';

describe('a first INVITE', () => {
  test.for([
    ['ivr', 200],
    ['IVR=anything', 200],
    ['conf=a', 200],
    ['conf', 404],
    ['conf=', 404],
    ['annc', 400],
    ['annc=x', 488],
    ['dialog', 488],
    ['5551234', 488],
  ])('to %s gets %i', async ([user, status]) => {
    const call = await RawCall.open(await virtualWorld(), user);
    const response = await call.invite({ body: call.sdp() });
    expect(response.status).toBe(status);
    expect(response.all('warning')).toHaveLength(status === 200 ? 0 : 1);
  });

  test('finds its room whatever the case, escapes and parameters', async () => {
    const world = await virtualWorld();
    for (const user of ['conf=Team', 'CONF=tEAM', 'conf=%54eam', 'conf=team;isfocus']) {
      await world.dial(user);
    }
    await RawCall.dial(world, 'conf=team;isfocus');
    expect(world.server.usage()).toMatchObject({ calls: 5, conferences: 1 });
  });

  test('with no common codec gets 488, and leaves no room behind', async () => {
    const world = await virtualWorld();
    const call = await RawCall.open(world, 'conf=a');
    const response = await call.invite({ body: call.sdp({ formats: '18' }) });
    expect([response.status, response.header('warning')]).toEqual([
      488,
      expect.stringContaining('No common codec'),
    ]);
    await sleep(1);
    expect(world.server.usage()).toMatchObject({ calls: 0, conferences: 0, ports: 0 });
  });

  test.for([
    ['calls', { maxCalls: 1 }],
    ['ports', { rtpPorts: '20000-20001' }],
  ])('gets 503 while the server is out of %s', async ([, settings]) => {
    const world = await virtualWorld(settings);
    const first = await world.dial();
    const call = await RawCall.open(world);
    const response = await call.invite({ body: call.sdp() });
    expect([response.status, response.header('retry-after')]).toEqual([503, '5']);
    await first.hangUp();
    await sleep(1);
    await RawCall.dial(world);
  });

  test('has its video declined with port 0, and its own event type kept', async () => {
    const call = await RawCall.open(await virtualWorld());
    const sdp = call.sdp({ formats: '8 96', lines: ['a=rtpmap:96 telephone-event/8000'] });
    const { body } = await call.invite({ body: `${sdp}m=video 4000 RTP/AVP 34\r\n` });
    expect(body.match(/^m=.*/gm)).toEqual([
      expect.stringMatching(/^m=audio \d+ RTP\/AVP 8 96$/),
      'm=video 0 RTP/AVP 34',
    ]);
  });

  test('without SDP is sent audio only after the answer in its ACK', async () => {
    const call = await RawCall.open(await virtualWorld());
    const offer = await call.request('INVITE');
    await sleep(200);
    expect(call.rtp).toEqual([]);
    call.acknowledge(offer, call.sdp({ formats: '8 101' }));
    await sleep(200);
    expect(new Set(call.rtp.map(({ payloadType }) => payloadType))).toEqual(new Set([8]));
  });

  test('without SDP is hung up on if the answer is unusable', async () => {
    const call = await RawCall.open(await virtualWorld());
    await call.invite({ answer: call.sdp({ formats: '18' }) });
    await call.accept('BYE');
  });

  test('that is cancelled during early media gets 487, and the audio ends', async () => {
    const world = await virtualWorld();
    world.prompt('a.wav', tone(700, 5000));
    const call = await RawCall.open(world);
    call.dialog.send('INVITE', { uri: world.uri('annc;play=a.wav;early=yes'), body: call.sdp() });
    await call.first(({ status }) => status === 183);
    await sleep(100);
    await call.request('CANCEL');
    expect(call.acknowledge(await call.final('INVITE')).status).toBe(487);
    await sleep(200);
    expect(call.rtp.length).toBeOneOf([4, 5, 6]);
  });

  test('that is never acknowledged has its 200 resent, and is then hung up on', async () => {
    const call = await RawCall.open(await virtualWorld());
    call.dialog.send('INVITE', { body: call.sdp() });
    await call.accept('BYE');
    expect(call.peer.take().map(({ status }) => status)).toEqual(Array(11).fill(200));
  });
});

describe('MSCML in an INVITE', () => {
  test('is answered in the 200, beside the SDP', async () => {
    const call = await RawCall.open(await virtualWorld(), 'conf=a');
    for (const id of ['first', 'again']) {
      const ok = await call.invite(withMscml(`<configure_leg id="${id}"/>`, call.sdp()));
      expect(ok.header('content-type')).toMatch(/^multipart\/mixed/);
      expect(ok.body).toContain('m=audio');
      expect(responseIn(ok)).toMatchObject({ request: 'configure_leg', id, code: '200' });
    }
    await sleep(100);
    expect(call.peer.take()).toEqual([]);
  });

  test.for([
    ['ivr', '<configure_leg/>'],
    ['ivr', WAIT],
    ['conf=a', WAIT],
    ['conf=a', '<unknown/>'],
  ])('to %s with %s gets 400', async ([user, request]) => {
    const call = await RawCall.open(await virtualWorld(), user);
    expect((await call.invite(withMscml(request, call.sdp()))).status).toBe(400);
  });

  test('that cannot make a conference gets 200 with code 400, then BYE', async () => {
    const call = await RawCall.open(await virtualWorld(), 'conf=a');
    const ok = await call.invite(withMscml('<configure_conference/>', call.sdp()));
    expect(responseIn(ok)).toMatchObject({ code: '400' });
    await call.accept('BYE');
  });
});

describe('in a call', () => {
  test('no bad request disturbs the running one', async () => {
    const call = await RawCall.dial(await virtualWorld());
    await call.send(WAIT);
    const typed = (type, body) => ({ headers: { 'Content-Type': type }, body });
    for (const [method, options, status, header] of [
      ['INFO', {}, 200, 'cseq'],
      ['INFO', typed(MSCML, '<broken'), 400, 'warning'],
      ['INFO', typed('text/plain', 'hello'), 415, 'accept'],
      ['INFO', { body: call.sdp() }, 415, 'accept'],
      ['UPDATE', withMscml('<stop/>'), 400, 'warning'],
      ['UPDATE', { body: call.sdp({ formats: '18' }) }, 488, 'warning'],
      ['OPTIONS', {}, 200, 'allow'],
      ['REFER', {}, 405, 'allow'],
      ['DANCE', {}, 501, 'allow'],
    ]) {
      const response = await call.request(method, options);
      expect([method, response.status, response.all(header).length]).toEqual([method, status, 1]);
    }
    expect((await call.invite(withMscml('<stop/>', call.sdp()))).status).toBe(400);
    expect((await call.invite({ body: 'not SDP' })).status).toBe(400);
    await call.send('<playcollect id="bad" maxdigits="many"/>');
    expect(await call.nextResponse()).toMatchObject({
      id: 'bad',
      code: '400',
      text: expect.stringContaining('maxdigits'),
    });
    await sleep(100);
    expect(call.peer.take()).toEqual([]);
    await call.send('<stop/>');
    expect(await call.nextResponse()).toMatchObject({ id: 'wait', reason: 'stopped' });
  });

  test('a request is matched by its dialog, whatever its URI', async () => {
    const world = await virtualWorld();
    const call = await RawCall.dial(world);
    await call.request('INFO', { ...withMscml('<stop id="s"/>'), uri: 'sip:conf=a@localhost' });
    expect(await call.nextResponse()).toMatchObject({ id: 's', code: '200' });
    expect(world.server.usage().conferences).toBe(0);
  });

  test('responses follow the 200, one at a time, and a stopped request comes first', async () => {
    const call = await RawCall.dial(await virtualWorld());
    for (const request of [WAIT, WAIT.replace('wait', 'next'), '<stop id="stop"/>']) {
      call.dialog.send('INFO', withMscml(request));
    }
    await sleep(100);
    expect(call.peer.inbox.map((each) => each.status ?? each.method)).toEqual([
      200,
      200,
      200,
      'INFO',
    ]);
    expect(await call.nextResponse()).toMatchObject({ id: 'wait', reason: 'stopped' });
    expect(await call.nextResponse()).toMatchObject({ id: 'next', reason: 'stopped' });
    expect(await call.nextResponse()).toMatchObject({ id: 'stop', code: '200' });
  });

  test('a peer that is slow to take responses gets 503, and loses none', async () => {
    const call = await RawCall.dial(await virtualWorld());
    const accepted = [];
    for (let id = 0; id < 300; id++) {
      const { status } = await call.request('INFO', withMscml(`<stop id="${id}"/>`));
      if (status === 200) accepted.push(String(id));
      else expect(status).toBe(503);
    }
    expect(accepted).toHaveLength(128);
    for (const id of accepted) expect((await call.nextResponse()).id).toBe(id);
  });

  test('a caller that has vanished is hung up on after the RTP timeout, unless on hold', async () => {
    const world = await virtualWorld({ rtpTimeout: 2 });
    const held = await RawCall.dial(world, 'ivr', { sdp: { lines: ['a=sendonly'] } });
    const gone = await RawCall.dial(world);
    await gone.accept('BYE');
    await sleep(3000);
    expect(held.peer.take()).toEqual([]);
  });
});

describe('a new offer', () => {
  async function collecting(sdp) {
    const call = await RawCall.dial(await virtualWorld(), 'ivr', { sdp });
    await call.send(WAIT);
    return call;
  }

  async function packetsIn200Ms(call) {
    await sleep(40);
    const before = call.rtp.length;
    await sleep(200);
    return call.rtp.length - before;
  }

  test.for([
    ['the same SDP', (call) => call.invite({ body: call.sdp() })],
    ['a new o= version', (call) => call.invite({ body: call.sdp({ version: 2 }) })],
    ['more codecs', (call) => call.invite({ body: call.sdp({ formats: '8 0 101' }) })],
    ['no SDP', (call) => call.invite({ answer: call.sdp() })],
    [
      'no SDP, and rtcp-mux taken up',
      (call) => call.invite({ answer: call.sdp({ lines: ['a=rtcp-mux'] }) }),
    ],
    ['a user that is no service', (call) => call.invite({ user: 'bob', body: call.sdp() })],
    ['UPDATE and the same SDP', (call) => call.request('UPDATE', { body: call.sdp() })],
    ['UPDATE and no SDP', (call) => call.request('UPDATE')],
  ])('with %s stops nothing', async ([, change]) => {
    const call = await collecting();
    expect((await change(call)).status).toBe(200);
    expect(await packetsIn200Ms(call)).toBe(10);
    expect(call.peer.take()).toEqual([]);
  });

  describe.for([
    ['a re-INVITE', (call, body) => call.invite({ body })],
    ['an UPDATE', (call, body) => call.request('UPDATE', { body })],
    ['the answer in an ACK', (call, answer) => call.invite({ answer })],
  ])('by %s', ([, change]) => {
    test.for([
      ['sendonly', { lines: ['a=sendonly'] }, 0],
      ['inactive', { lines: ['a=inactive'] }, 0],
      ['the address 0.0.0.0', { address: '0.0.0.0' }, 0],
      ['port 0', { port: 0 }, 0],
      ['recvonly', { lines: ['a=recvonly'] }, 10],
      ['another codec', { formats: '8 101' }, 10],
    ])('%s stops the running request, and can be undone', async ([, sdp, packets]) => {
      const call = await collecting();
      expect((await change(call, call.sdp(sdp))).status).toBe(200);
      expect(await call.nextResponse()).toMatchObject({ id: 'wait', reason: 'stopped' });
      expect(await packetsIn200Ms(call)).toBe(packets);
      await change(call, call.sdp());
      expect(await packetsIn200Ms(call)).toBe(10);
    });
  });

  test('that crosses ours in a 200 gets 491', async () => {
    const call = await collecting();
    const offer = await call.request('INVITE');
    expect((await call.request('UPDATE', { body: call.sdp() })).status).toBe(491);
    call.acknowledge(offer, call.sdp());
    expect((await call.request('UPDATE', { body: call.sdp() })).status).toBe(200);
  });
});

describe('a session timer', () => {
  const held = { lines: ['a=inactive'] };
  const timed = async (headers, sdp = held) =>
    RawCall.dial(await virtualWorld({ workers: 1 }), 'ivr', { headers, sdp });
  const SDP = { 'Content-Type': 'application/sdp' };

  test('ends a call that the peer stops refreshing', async () => {
    const headers = { Supported: 'timer', 'Session-Expires': '90' };
    const call = await timed(headers);
    await sleep(5000);
    await call.request('UPDATE', { headers });
    const refreshedMs = performance.now();
    await call.accept('BYE');
    expect(performance.now() - refreshedMs).toBe(60_000);
  });

  test('is refreshed by UPDATE where the peer allows it', async () => {
    const call = await timed({ 'Session-Expires': '90', Allow: 'INVITE, UPDATE' });
    expect((await call.accept('UPDATE')).body).toBe('');
  });

  test('is refreshed by re-INVITE after glare, and stops nothing', async () => {
    const call = await timed({ 'Session-Expires': '90' }, {});
    await call.send(WAIT);
    const crossed = await call.first(({ method }) => method === 'INVITE');
    expect((await call.invite({ body: call.sdp() })).status).toBe(491);
    call.peer.respond(crossed, 491);
    await call.first(({ method }) => method === 'ACK');
    expect((await call.accept('INVITE', SDP, call.sdp())).body).toBe(call.answer.body);
    await sleep(100);
    expect(call.peer.take().map(({ method }) => method)).toEqual(['ACK']);
  });

  test('follows a peer that answers the refresh with another port', async () => {
    const call = await timed({ 'Session-Expires': '90' }, {});
    await call.accept('INVITE', SDP, call.sdp({ port: call.otherSocket.port }));
    await sleep(20);
    call.datagrams.length = call.otherDatagrams.length = 0;
    await sleep(200);
    expect(call.datagrams).toEqual([]);
    expect(call.otherDatagrams.filter(({ bytes }) => bytes[1] === 0)).toHaveLength(10);
  });
});

test('over a network that loses, repeats and reorders SIP, each request runs once', async () => {
  const world = await virtualWorld();
  world.prompt('a.wav', tone(700, 100));
  const random = seededRandom(3261);
  world.network.impair(({ from, to }) => {
    if (![from.port, to.port].includes(world.server.sipPort)) return [0];
    return [0.85, 0.2].filter((chance) => random() < chance).map(() => Math.ceil(random() * 80));
  });
  const converse = async (_, index) => {
    const caller = await world.dial('ivr', { lateOffer: index % 2 === 0 });
    await caller.ask('<play id="a" prompturl="a.wav"/>');
    await caller.send(WAIT);
    await caller.reinvite({ uri: world.uri('conf=a') });
    await caller.nextResponse();
    await caller.ask('<configure_leg id="c"/>');
    await caller.hangUp();
    return caller.received.map(({ id, reason }) => [id, reason]);
  };
  expect(await Promise.all(Array.from({ length: 12 }, converse))).toEqual(
    Array(12).fill([
      ['a', 'EOF'],
      ['wait', 'stopped'],
      ['c', undefined],
    ]),
  );
});
