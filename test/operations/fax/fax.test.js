import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { SipClient } from '../../../src/apps/client/client.js';
import { eventsIn } from '../../harness/events.js';
import { FaxGateway } from '../../harness/fax-gateway.js';
import { expectSamePixels, makeDocument, needsFax } from '../../harness/fax.js';
import { seededRandom } from '../../harness/tools.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

const RECORD = '<faxrecord recurl="in.tif"/>';
const PLAY = '<faxplay prompturl="out.tif"/>';
const COMPLETE = { code: '200', reason: 'complete' };
const SENT = { ...COMPLETE, faxcode: '9', pages_sent: '1' };
const RECEIVED = { ...COMPLETE, faxcode: '5', pages_recv: '1' };

beforeEach(needsFax);

async function setUp({ kind = 'audio', pages = 1, rows = 60, ...settings } = {}) {
  const document = await makeDocument({ pages, rows });
  const world = await virtualWorld({ workers: 1, ...settings });
  world.prompt('out.tif', document.bytes);
  const gateway = await FaxGateway.dial(world, kind);
  const stored = join(world.recordDir, 'in.tif');
  const sends = () => gateway.fax({ calling: true, pages: document.pages });
  const receives = (job) => gateway.fax({ calling: false, receive: true, ...job });
  return { world, gateway, document, stored, sends, receives };
}

describe('three pages arrive pixel for pixel', () => {
  const lossy = ({ world, gateway }) => {
    const random = seededRandom(5);
    const isMedia = ({ from, to }) => [from.port, to.port].includes(gateway.socket.port);
    world.network.impair((datagram) => (isMedia(datagram) && random() < 0.05 ? [] : [0]));
  };
  const jittery = ({ world, gateway }) => {
    const random = seededRandom(5);
    const isOurs = ({ from }) => from.port === gateway.socket.port;
    world.network.impair((datagram) => [isOurs(datagram) ? Math.floor(random() * 60) : 0]);
    // Packets still on their way would count as leaked timers.
    onTestFinished(() => sleep(60));
  };
  const lines = [
    ['G.711 with 60 ms of jitter', { t38: 'off' }, jittery],
    ['T.38 with 5% loss', { kind: 't38', rtpTimeout: 5 }, lossy],
  ];

  test.each(lines)('at the server, over %s', async (_, settings, impair) => {
    const rig = await setUp({ pages: 3, ...settings });
    impair(rig);
    const [response] = await Promise.all([rig.gateway.ask(RECORD), rig.sends()]);
    expect(response).toMatchObject({ ...RECEIVED, pages_recv: '3', pages_sent: '0' });
    await expectSamePixels(readFileSync(rig.stored), rig.document.path);
    expect(readdirSync(rig.world.recordDir)).toEqual(['in.tif']);
    expect(rig.gateway.offers).toEqual([]);
  });

  test.each(lines)('from the server, over %s', async (_, settings, impair) => {
    const rig = await setUp({ pages: 3, ...settings });
    impair(rig);
    const [response, far] = await Promise.all([rig.gateway.ask(PLAY), rig.receives()]);
    expect(response).toMatchObject({ ...SENT, pages_sent: '3' });
    await expectSamePixels(far.received, rig.document.path);
  });
});

describe('getting to T.38', () => {
  test('we offer it, return to audio, and then a prompt plays', async () => {
    const { world, gateway, sends } = await setUp();
    world.prompt('a.wav', new Int16Array(800).fill(99));
    const [response] = await Promise.all([gateway.ask(RECORD), sends()]);
    expect(response).toMatchObject(RECEIVED);
    expect(gateway.offers).toEqual(['t38', 'audio']);
    const before = gateway.packetsHeard;
    expect(await gateway.ask('<play prompturl="a.wav"/>')).toMatchObject({ reason: 'EOF' });
    expect(gateway.packetsHeard).toBeGreaterThan(before);
  });

  test("the peer's re-INVITE in mid-request is no stop", async () => {
    const { gateway, receives } = await setUp({ t38: 'accept' });
    const switched = sleep(3000).then(() => gateway.reinvite('t38'));
    const [response] = await Promise.all([gateway.ask(PLAY), receives(), switched]);
    expect(response).toMatchObject(SENT);
    expect(gateway.offers).toEqual(['audio']);
  });

  test.each([488, 491])('after a %i to our offer, the fax goes over G.711', async (status) => {
    const { gateway, sends } = await setUp();
    gateway.refuses.t38 = status;
    const [response] = await Promise.all([gateway.ask(RECORD), sends()]);
    expect(response).toMatchObject(RECEIVED);
    expect(gateway.offers).toEqual(['t38']);
  });

  test('it is refused once a page has crossed, and the fax goes on', async () => {
    const { gateway, sends } = await setUp({ t38: 'accept', pages: 2 });
    const done = Promise.all([gateway.ask(RECORD), sends()]);
    await eventually(() => expect(gateway.machine.fax.progress.pagesSent).toBe(1));
    await expect(gateway.reinvite('t38')).rejects.toMatchObject({ code: 488 });
    expect((await done)[0]).toMatchObject({ ...RECEIVED, pages_recv: '2' });
  });

  test('with the setting off, it is refused', async () => {
    const { gateway } = await setUp({ t38: 'off' });
    await expect(gateway.reinvite('t38')).rejects.toMatchObject({ code: 488 });
  });

  test('an encrypted call neither gets nor takes an offer of it', async () => {
    const world = await virtualWorld();
    const messages = [];
    const trace = (direction, message) => direction === 'received' && messages.push(message.method);
    const caller = await world.dial('ivr', { srtp: 'required', trace });
    await caller.send(RECORD);
    await sleep(1000);
    const editSdp = (sdp) => sdp.replace(/m=audio (\d+)[^]*/, 'm=image $1 udptl t38\r\n');
    await expect(caller.reinvite({ editSdp })).rejects.toMatchObject({ code: 488 });
    expect(await caller.ask('<stop/>')).toMatchObject({ request: 'faxrecord', reason: 'stopped' });
    expect(messages).toContain('INFO');
    expect(messages).not.toContain('INVITE');
  });
});

test("through the library's bridge, a fax moves to T.38 and back, and leaves an event", async () => {
  const document = await makeDocument({ rows: 60 });
  const world = await virtualWorld(({ directory }) => ({ eventFile: join(directory, 'events') }));
  let result;
  const onCall = (incoming) =>
    (result = incoming.answer().then((call) => call.faxRecord({ receiveUrl: 'in.tif' })));
  const mediaServer = `sip:127.0.0.1:${world.server.sipPort}`;
  const client = await SipClient.start({ mediaServer, onCall }, world.network);
  onTestFinished(() => client.close());
  const gateway = await FaxGateway.dial(world, 'audio', client.uri('100'));
  await gateway.fax({ calling: true, pages: document.pages });

  const figures = { reason: 'complete', faxCode: 5, pagesSent: 0, pagesReceived: 1 };
  expect(await result).toMatchObject(figures);
  expect(gateway.offers).toEqual(['t38', 'audio']);
  await eventually(() =>
    expect(eventsIn(world.config.eventFile).at(-1).data).toMatchObject(figures),
  );
  const bytes = readFileSync(join(world.recordDir, 'in.tif')).length;
  expect(eventsIn(world.config.eventFile).at(-2)).toMatchObject({
    type: 'mscmld.recording.saved',
    data: { url: 'in.tif', bytes, durationMs: 0 },
  });
  await gateway.hangUp();
});

describe('a call on G.722', () => {
  test('is moved to G.711', async () => {
    const { gateway, sends } = await setUp({ kind: 'g722', t38: 'off' });
    const [response] = await Promise.all([gateway.ask(RECORD), sends()]);
    expect(response).toMatchObject(RECEIVED);
    expect(gateway.serverSdp).not.toContain('G722');
  });

  test('that will not move is told why it cannot fax', async () => {
    const { gateway } = await setUp({ kind: 'g722' });
    gateway.refuses = { t38: 488, audio: 488 };
    const text = 'A fax needs G.711 or T.38, but the call stays on G722';
    expect(await gateway.ask(RECORD)).toMatchObject({ code: '400', text });
  });
});

describe('outcomes', () => {
  test('<faxplay> with only a recurl polls', async () => {
    const { gateway, document, stored } = await setUp({ kind: 't38' });
    const far = gateway.fax({ calling: false, pages: document.pages });
    expect(await gateway.ask('<faxplay recurl="in.tif"/>')).toMatchObject(RECEIVED);
    await far;
    await expectSamePixels(readFileSync(stored), document.path);
  });

  test('a machine with the wrong rmtid gets nothing', async () => {
    const { gateway, receives } = await setUp({ kind: 't38' });
    const far = receives({ localId: '300' });
    const response = await gateway.ask('<faxplay prompturl="out.tif" rmtid="200"/>');
    expect(response).toMatchObject({ reason: 'disconnect', faxcode: '16', pages_sent: '0' });
    expect((await far).pagesReceived).toBe(0);
  });

  test('a voice gives notfax, and keys typed ahead are gone', async () => {
    const world = await virtualWorld({ t38: 'off', workers: 1 });
    const caller = await world.dial();
    caller.phone.hum(300);
    await caller.phone.press('12');
    expect(await caller.ask(RECORD, 70_000)).toMatchObject({ reason: 'notfax', faxcode: '0' });
    expect(existsSync(join(world.recordDir, 'in.tif'))).toBe(false);
    const collected = await caller.ask('<playcollect firstdigittimer="100ms"/>');
    expect(collected).toMatchObject({ reason: 'timeout', digits: '' });
  });

  test.each([
    ['a hang-up', 'disconnect', (gateway) => gateway.hangUp()],
    ['<stop>', 'stopped', (gateway) => gateway.send('<stop/>')],
  ])('%s in mid-page keeps the pages before it', async (_, reason, interrupt) => {
    const rig = await setUp({ kind: 't38', pages: 2, rows: 600 });
    const { world, gateway } = rig;
    await gateway.send(RECORD);
    const far = rig.sends();
    await eventually(() => expect(gateway.machine.fax.progress.pagesSent).toBe(1));
    await sleep(1500);
    await interrupt(gateway);
    await eventually(() => expect(existsSync(rig.stored)).toBe(true));
    await expectSamePixels(readFileSync(rig.stored), `${rig.document.path},0`);
    const line = world.logs.find(({ message }) => message === 'A fax ended');
    expect(line).toMatchObject({ reason, faxCode: 6, pagesReceived: 1 });
    await gateway.machine.fax.stop('stopped');
    await far;
  });

  test('a missing document is left out, unless stoponerror is set', async () => {
    const { world, gateway, receives } = await setUp({ kind: 't38' });
    const fetched = [];
    world.server.context.eventBus.subscribe(({ type, url, code }) => {
      if (type === 'prompt.fetched') fetched.push(`${url} ${code}`);
    });
    const audio = ['out', 'none', 'out'].map((name) => `<audio url="${name}.tif"/>`).join('');
    const request = (stops) =>
      `<faxplay><prompt stoponerror="${stops}">${audio}</prompt></faxplay>`;
    expect(await gateway.ask(request('yes'))).toMatchObject({ code: '500', faxcode: '32' });
    const [response] = await Promise.all([gateway.ask(request('no')), receives()]);
    expect(response).toMatchObject({ ...COMPLETE, faxcode: '42', pages_sent: '2' });
    const tried = ['out.tif 200', 'none.tif 404'];
    expect(fetched).toEqual([...tried, ...tried, 'out.tif 200']);
  });

  test('a parked participant can fax, and no other member can', async () => {
    const { world, document } = await setUp({ t38: 'off' });
    const control = await world.control('a');
    const gateway = await FaxGateway.dial(world, 'audio', world.uri('conf=a'));
    expect((await control.ask(RECORD)).text).toMatch(/control leg/);
    expect(await gateway.ask(RECORD)).toMatchObject({
      code: '400',
      text: expect.stringMatching(/parked/),
    });
    await gateway.ask('<configure_leg mixmode="parked"/>');
    const far = gateway.fax({ calling: true, pages: document.pages });
    expect((await Promise.all([gateway.ask(RECORD), far]))[0]).toMatchObject(RECEIVED);
  });

  test.each([
    ['<play prompturl="a.wav"/>', '400', /on T\.38/],
    ['<faxrecord recurl="../in.tif"/>', '403', /outside/],
    ['<faxplay prompturl="file:///etc/passwd"/>', '403', /outside/],
    ['<faxplay prompturl="a.wav"/>', '500', /can't be faxed/],
    [`<faxrecord recurl="in.tif" lclid="${'1'.repeat(21)}"/>`, '400', /lclid/],
  ])('%s is refused with the cause', async (request, code, text) => {
    const { world, gateway } = await setUp({ kind: 't38' });
    world.prompt('a.wav', new Int16Array(800));
    expect(await gateway.ask(request)).toMatchObject({ code, text: expect.stringMatching(text) });
  });

  test('a fax beyond maxFaxes gets 503 until another ends', async () => {
    const { world, gateway } = await setUp({ kind: 't38', maxFaxes: 1 });
    const other = await FaxGateway.dial(world, 't38');
    await gateway.send(RECORD);
    expect(await other.ask(RECORD)).toMatchObject({ code: '503' });
    await gateway.ask('<stop/>');
    await other.send(RECORD);
    expect(await other.ask('<stop/>')).toMatchObject({ code: '200', reason: 'stopped' });
  });
});
