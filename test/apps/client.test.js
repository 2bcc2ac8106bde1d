// The client library, between scripted callers and a whole server.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SipClient } from '../../src/apps/client/client.js';
import { CallEndedError, MscmlError, SipError } from '../../src/apps/client/index.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { amplitudeAt, tone } from '../harness/audio.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

/** `connect` dials the application, and gives both ends of the call that it answers. */
async function application(settings, transport = '') {
  const world = await virtualWorld(settings);
  world.prompt('a.wav', tone(400, 1000));
  const app = { world, errors: [] };
  app.client = await SipClient.start(
    {
      mediaServer: `sip:127.0.0.1:${world.server.sipPort}${transport}`,
      onCall: (incoming) => app.onCall(incoming),
      onError: (error) => app.errors.push(error),
    },
    world.network,
  );
  onTestFinished(() => app.client.close());
  app.dial = async (options, user = '100') => {
    const caller = await Caller.dial(app.client.uri(user), { network: world.network, ...options });
    world.callers.push(caller);
    return caller;
  };
  app.connect = async (destination, options) => {
    let call;
    app.onCall = (incoming) => (call = incoming.answer(destination));
    const caller = await app.dial(options);
    return { caller, phone: caller.phone, call: await call };
  };
  return app;
}

async function hears(phone, hz) {
  await phone.listen(200);
  return amplitudeAt(await phone.listen(200), hz, phone.sampleRate) > 2000;
}

describe('requests', () => {
  test.each([
    ['an offer over UDP', '', false],
    ['a late offer over TCP', ';transport=tcp', true],
  ])('a caller with %s hears a prompt and enters digits', async (_, transport, lateOffer) => {
    const { call, phone } = await (await application({}, transport)).connect({}, { lateOffer });
    const playing = call.play('a.wav');
    expect(await hears(phone, 400)).toBe(true);
    expect(await playing).toEqual({ reason: 'EOF', playDurationMs: 1000, playOffsetMs: 1000 });
    const collecting = call.playCollect({ regex: ['0', { name: 'pin', value: 'x{4}' }] });
    await phone.press('2580');
    expect(await collecting).toMatchObject({ reason: 'match', digits: '2580', name: 'pin' });
  });

  test('a recording is made, and then deleted from a call with no media', async () => {
    const { connect, world, client } = await application();
    const { call, phone } = await connect();
    phone.hum(600);
    const take = await call.playRecord({ url: 'm.ulaw', durationMs: 1000 });
    expect(take).toMatchObject({ reason: 'max_duration', recordedMs: 1000, recordedBytes: 8000 });
    await (await client.openCall()).manageContent({ action: 'delete', src: 'm.ulaw' });
    expect(existsSync(join(world.recordDir, 'm.ulaw'))).toBe(false);
  });

  test('a failure rejects with its code and content, and the call goes on', async () => {
    const { call } = await (await application()).connect();
    const error = await call.play({ items: ['none.wav'], stopOnError: true }).catch((e) => e);
    expect(error).toBeInstanceOf(MscmlError);
    expect(error).toMatchObject({ code: 500, content: { code: 404, url: 'none.wav' } });
    await expect(call.playCollect({ maxdigits: 4 })).rejects.toThrow(/"maxdigits".*maxDigits/);
    await expect(call.playCollect({ firstDigitMs: NaN })).rejects.toThrow(/firstDigitMs/);
    expect((await call.play('a.wav')).reason).toBe('EOF');
  });

  test('aborting stops a request and keeps its digits, even after a refused one', async () => {
    const { call, phone } = await (await application()).connect();
    const controller = new AbortController();
    const { signal } = controller;
    const collecting = call.playCollect({ maxDigits: 9, signal });
    await phone.press('12');
    await expect(call.playCollect({ regex: '[' })).rejects.toMatchObject({ code: 400 });
    controller.abort();
    expect(await collecting).toMatchObject({ reason: 'stopped', digits: '12' });
    expect(await call.play('a.wav', { signal })).toMatchObject({ playDurationMs: 0 });
  });

  test('aborting a request that has been replaced leaves its successor alone', async () => {
    const { call } = await (await application()).connect();
    const controller = new AbortController();
    const both = [call.play('a.wav', { signal: controller.signal }), call.play('a.wav')];
    controller.abort();
    expect((await Promise.all(both)).map(({ reason }) => reason)).toEqual(['stopped', 'EOF']);
  });

  test('a listener gets keys until it is removed, and what it throws goes to onError', async () => {
    const { connect, errors } = await application();
    const { call, phone } = await connect({ leg: { keypress: { report: 'standard' } } });
    const remove = call.on('keypress', async ({ digit, status }) => {
      throw new Error(`${digit} while ${status.command}`);
    });
    await phone.press('7');
    remove();
    await phone.press('8');
    expect(errors).toEqual([new Error('7 while idle')]);
  });
});

describe('the end of a call', () => {
  test('a hang-up ends the running request, and no later one goes unhandled', async () => {
    const { call, caller } = await (await application()).connect();
    const collecting = call.playCollect();
    await sleep(100);
    await caller.hangUp();
    expect(await collecting).toMatchObject({ reason: 'hangup', digits: '' });
    expect(await call.ended).toBe('caller');
    // An unhandled rejection would fail the whole run.
    const ignored = call.stop();
    await sleep(100);
    await expect(ignored).rejects.toBeInstanceOf(CallEndedError);
  });

  test('a script that never checks for a hang-up just ends', async () => {
    const app = await application();
    let finished = false;
    app.onCall = async (incoming) => {
      const call = await incoming.answer();
      try {
        for (;;) await call.play('a.wav');
      } finally {
        finished = true;
      }
    };
    await (await app.dial()).hangUp();
    await eventually(() => expect(finished).toBe(true));
    expect(app.errors).toEqual([]);
  });

  test.each([
    ['server', ({ world }) => world.server.close()],
    ['application', ({ client }) => client.close()],
  ])('the caller gets BYE when the %s closes', async (who, close) => {
    const app = await application();
    const { call, caller } = await app.connect();
    await close(app);
    expect([await call.ended, await caller.ended, call.active]).toEqual([
      who,
      'bye-received',
      false,
    ]);
  });

  test('a script that throws has its call ended and its error reported', async () => {
    const app = await application();
    app.onCall = async (incoming) => (await incoming.answer()).noSuchMethod();
    expect(await (await app.dial()).ended).toBe('bye-received');
    expect(app.errors).toEqual([expect.any(TypeError)]);
  });

  test.each([
    [603, (incoming) => incoming.reject(603)],
    [480, () => {}],
    [500, (incoming) => incoming.reject(200)],
    [488, (incoming) => incoming.answer()],
  ])('a caller is refused with %i', async (code, onCall) => {
    const app = Object.assign(await application({ codecs: ['PCMA'] }), { onCall });
    await expect(app.dial()).rejects.toMatchObject({ code });
  });

  test('a caller who gives up before 100 Trying still sends CANCEL', async () => {
    const app = await application();
    const controller = new AbortController();
    const outcome = new Promise((resolve) => {
      app.onCall = async (incoming) => {
        controller.abort();
        await sleep(1000);
        resolve([incoming.signal.aborted, await incoming.answer().catch((error) => error)]);
      };
    });
    await expect(app.dial({ signal: controller.signal })).rejects.toMatchObject({ code: 487 });
    expect(await outcome).toEqual([true, expect.any(CallEndedError)]);
  });
});

describe('conferences', () => {
  test.each([false, true])('a call moves in and out (late offer: %s)', async (lateOffer) => {
    const { client, connect } = await application();
    const activeTalkers = { report: true, intervalMs: 250 };
    const room = await client.openConference('a b@c', { reservedTalkers: 2, activeTalkers });
    const reports = [];
    room.on('talkers', (report) => reports.push(report));
    const ann = await connect({ conference: room.id });
    const bob = await connect({}, { lateOffer });
    ann.phone.hum(600);
    expect(await hears(bob.phone, 600)).toBe(false);
    await bob.call.moveTo({ conference: room.id });
    expect(await hears(bob.phone, 600)).toBe(true);
    expect(reports.at(-1).callIds).toEqual([ann.call.callId]);
    const team = { action: 'add', teammates: [bob.call.id] };
    expect(await ann.call.configureLeg({ team })).toEqual({ teammates: [bob.call.id] });
    await bob.call.moveTo({});
    await room.hangUp();
    expect(await ann.call.ended).toBe('server');
    expect((await bob.call.play('a.wav')).reason).toBe('EOF');
  });

  test('a full room refuses callers and moves, until it is made larger', async () => {
    const { client, connect } = await application();
    const room = await client.openConference('r', { reservedTalkers: 1 });
    await connect({ conference: 'r' });
    await expect(connect({ conference: 'r' })).rejects.toMatchObject({ code: 486 });
    const { call, phone } = await connect();
    await expect(call.moveTo({ conference: 'r' })).rejects.toBeInstanceOf(SipError);
    await room.configure({ reservedTalkers: 2 });
    await call.moveTo({ conference: 'r' });
    void room.play('a.wav');
    expect(await hears(phone, 400)).toBe(true);
  });

  test('settings that the server finds faulty leave no call behind', async () => {
    const { client, connect } = await application();
    await expect(client.openConference('r', { reservedTalkers: -1 })).rejects.toThrow(MscmlError);
    const faulty = { conference: 's', leg: { mixMode: 'loud' } };
    await expect(connect(faulty)).rejects.toMatchObject({ code: 500 });
  });
});

describe("the caller's own requests", () => {
  test('hold stops the prompt, and a re-INVITE with no offer resumes the call', async () => {
    const { call, caller, phone } = await (await application()).connect();
    const playing = call.play('a.wav');
    await sleep(100);
    await caller.reinvite({ editSdp: (sdp) => sdp.replace('sendrecv', 'sendonly') });
    expect([(await playing).reason, call.sdp]).toEqual([
      'stopped',
      expect.stringMatching('recvonly'),
    ]);
    await caller.reinvite({ lateOffer: true });
    void call.play('a.wav');
    expect(await hears(phone, 400)).toBe(true);
  });

  test('MSCML from a caller never reaches the server', async () => {
    const { connect } = await application();
    const muted = { conference: 'r', leg: { mixMode: 'mute' } };
    const mscml = '<configure_leg mixmode="full"/>';
    const [ann, bob] = [await connect(muted, { mscml }), await connect({ conference: 'r' })];
    await ann.caller.reinvite({ mscml });
    await expect(ann.caller.send(mscml)).rejects.toMatchObject({ code: 415 });
    ann.phone.hum(600);
    expect(await hears(bob.phone, 600)).toBe(false);
  });

  test('a key sent in an INFO is passed on', async () => {
    const { call, caller } = await (await application({ infoDtmf: true })).connect();
    await caller.session.info([
      { type: 'application/dtmf-relay', content: Buffer.from('Signal=5') },
    ]);
    expect((await call.playCollect({ regex: 'x' })).digits).toBe('5');
  });
});
