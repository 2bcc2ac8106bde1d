// The package as its users meet it: imported by name, and in the example applications.
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServer } from 'mscmld';
import { startClient } from 'mscmld/client';
import { dial, SipError } from 'mscmld/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { amplitudeAt, samplesOf, tone, wavFile } from '../harness/audio.js';
import { ROOT, start } from '../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { privateCa, startOrigin } from '../harness/web.js';
import { ownRtpPorts } from '../harness/world.js';

async function embedded(settings) {
  const server = await startServer({ rtpPorts: ownRtpPorts(), ...settings });
  onTestFinished(() => server.close());
  return server;
}

async function call(uri, options) {
  const caller = await dial(uri, options);
  onTestFinished(() => caller.hangUp());
  return caller;
}

/** Waits until 40 ms of the tone are among all that the caller has heard. */
async function untilHeard(caller, hz) {
  const { sampleRate } = caller;
  let at = 0;
  await eventually(() => {
    for (const pcm = caller.heard(); at + sampleRate / 25 <= pcm.length; at += sampleRate / 50) {
      if (amplitudeAt(pcm.subarray(at, at + sampleRate / 25), hz, sampleRate) > 5000) return;
    }
    throw new Error(`${hz} Hz has not been heard`);
  });
}

async function untilQuiet(caller, hz) {
  await eventually(async () => expect(amplitudeAt(await caller.listen(300), hz)).toBeLessThan(50));
}

describe('the embedded server and the scripted caller', () => {
  test('a server drains, and takes its temporary recordings with it', async () => {
    const server = await embedded();
    expect((await fetch(`http://127.0.0.1:${server.httpPort}/healthz`)).status).toBe(200);
    const caller = await call(server.uri('ivr'));
    const drained = server.drain();
    await expect(dial(server.uri('ivr'))).rejects.toEqual(expect.any(SipError));
    expect(await caller.ask('<stop/>')).toMatchObject({ code: '200' });
    await caller.hangUp();
    await drained;
    expect(existsSync(server.recordDir)).toBe(false);
    await expect(startServer({ sipport: 1 })).rejects.toThrow('did you mean "sipPort"');
  });

  test('one caller speaks a WAV file, and sox finds it in what another saved', async (context) => {
    needs(context, 'sox');
    const server = await embedded();
    const [said, heard] = ['said.wav', 'heard.wav'].map((name) => join(scratchDirectory(), name));
    writeFileSync(said, wavFile(tone(600, 60_000)));
    const join16k = () => call(server.uri('conf=r'), { codecs: ['G722'] });
    const [ann, bob] = [await join16k(), await join16k()];
    void ann.say(said);
    await untilHeard(bob, 600);
    await bob.hangUp();
    await bob.saveHeard(heard);
    const samples = await outputOf('sox', [heard, ...'-r 16000 -t s16 -'.split(' ')]);
    expect(samplesOf(samples)).toEqual(bob.heard());
    await expect(ann.say(`${ROOT}package.json`)).rejects.toThrow('package.json is');
  });

  test('an announcement is heard as early media', async () => {
    const server = await embedded();
    writeFileSync(join(server.recordDir, 'a.wav'), wavFile(tone(400, 60_000)));
    const controller = new AbortController();
    let dialling;
    const handset = await new Promise((onEarlyMedia) => {
      const { signal } = controller;
      dialling = dial(server.uri('annc;play=a.wav;early=yes'), { onEarlyMedia, signal });
    });
    await untilHeard(handset, 400);
    controller.abort();
    await expect(dialling).rejects.toMatchObject({ name: 'SipError', code: 487 });
  });

  test('a call is bridged over TLS, with digest and SRTP', async (context) => {
    needs(context, 'openssl');
    const { caFile, cert, key } = await privateCa();
    const [tlsCert, tlsKey] = Object.entries({ cert, key }).map(([name, pem]) => {
      const path = join(scratchDirectory(), name);
      writeFileSync(path, pem);
      return path;
    });
    const server = await embedded({
      tlsPort: 0,
      tlsCert,
      tlsKey,
      user: ['app:secret'],
      srtp: 'required',
    });
    const address = `127.0.0.1:${server.tlsPort}`;
    const tls = { ca: readFileSync(caFile, 'utf8') };
    const credentials = { user: 'app', password: 'secret' };
    const clientWith = async (options) => {
      const onCall = (incoming) => incoming.answer({ conference: 'r' });
      const client = await startClient({ mediaServer: `sips:${address}`, onCall, ...options });
      onTestFinished(() => client.close());
      return client;
    };
    await expect((await clientWith({ tls })).openCall()).rejects.toMatchObject({ code: 401 });
    await expect((await clientWith({ credentials })).openCall()).rejects.toThrow(/certificate/);
    const client = await clientWith({ tls, credentials });
    await (await client.openCall()).stop();
    const direct = await call(`sips:conf=r@${address}`, { tls, credentials, srtp: 'required' });
    direct.hum(600);
    await untilHeard(await call(client.uri('1'), { srtp: 'required' }), 600);
  });

  test('the client says what is wrong with the URI of its server', async () => {
    await expect(startClient({ mediaServer: '127.0.0.1:5060' })).rejects.toThrow('a SIP URI');
  });
});

describe('the examples', () => {
  async function example(name, env) {
    const server = await embedded();
    const run = start(process.execPath, [`${ROOT}examples/${name}.js`], {
      env: { MEDIA_SERVER: server.uri(), LISTEN_PORT: '0', ...env },
    });
    const says = (text, times = 1) =>
      eventually(() =>
        expect(run.stdout.split(text).length, run.stdout + run.stderr).toBeGreaterThan(times),
      );
    await says('\n');
    const [address] = /@[\d.:]+/.exec(run.stdout);
    const stop = async () => {
      run.child.kill('SIGTERM');
      expect([await run.exited, run.stderr]).toEqual([0, '']);
    };
    return { server, says, stop, dial: (user, options) => call(`sip:${user}${address}`, options) };
  }

  /** Hums until the beep has passed and the server has some of it on disk. */
  async function speak(caller, hz, { recordDir }) {
    const drafts = () =>
      readdirSync(recordDir, { recursive: true })
        .map((name) => statSync(join(recordDir, name), { throwIfNoEntry: false }))
        .filter((stats) => stats?.isFile() && stats.size > 2000);
    const before = drafts().length;
    caller.hum(hz);
    await eventually(() => expect(drafts().length).toBeGreaterThan(before));
  }

  test('voicemail plays a message back, and uploads it when sent or hung up on', async () => {
    const origin = await startOrigin({ '/messages': '' });
    const app = await example('voicemail', { UPLOAD_URL: origin.url('/messages') });
    for (const [index, mailbox] of ['100', '200'].entries()) {
      const caller = await app.dial(mailbox, index === 0 ? {} : { video: ['VP8'] });
      await caller.press('5');
      await speak(caller, 600, app.server);
      if (index === 0) {
        await caller.press('#1');
        await untilHeard(caller, 600);
        await caller.press('3');
        await caller.ended;
      } else await caller.hangUp();
      await app.says('Uploaded', index + 1);
      expect(origin.requests[index].path).toBe(`/messages?mailbox=${mailbox}`);
      expect(origin.requests[index].body.includes(index === 0 ? 'WAVEfmt' : 'A_OPUS')).toBe(true);
    }
    await app.stop();
  });

  test('the conference bridge asks for a PIN, announces names, and mutes on *6', async () => {
    const app = await example('conference-bridge', { PIN: '42' });
    const ann = await app.dial('100');
    await ann.press('42#5');
    await speak(ann, 800, app.server);
    await ann.press('#');
    ann.hum(1300);
    await untilHeard(ann, 800);
    const bob = await app.dial('100');
    await bob.press('41#42#5');
    await speak(bob, 600, app.server);
    await bob.press('#');
    await app.says('has joined', 2);
    await untilHeard(bob, 1300);
    await ann.press('*6');
    await app.says('is muted');
    await untilQuiet(bob, 1300);
    await Promise.all([ann.hangUp(), bob.hangUp()]);
    await eventually(() => expect(readdirSync(join(app.server.recordDir, 'names'))).toEqual([]));
    await app.stop();
  });

  test('in coaching, only the agent hears a whisper, until the coach joins in', async () => {
    const app = await example('coaching');
    const [customer, coach, agent] = [
      await app.dial('100'),
      await app.dial('coach'),
      await app.dial('agent'),
    ];
    await app.says('agent, coach, customer');
    await expect(app.dial('agent')).rejects.toMatchObject({ code: 486 });
    coach.hum(800);
    agent.hum(1300);
    await coach.press('2');
    await untilHeard(agent, 800);
    await untilHeard(customer, 1300);
    expect(amplitudeAt(await customer.listen(300), 800)).toBeLessThan(500);
    await coach.press('3');
    await untilHeard(customer, 800);
    await app.stop();
    await customer.ended;
  });
});
