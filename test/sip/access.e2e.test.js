import { once } from 'node:events';
import { createSocket } from 'node:dgram';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { UserAgent as SipJsAgent, Inviter } from 'sip.js';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { HANDSHAKE_MS, MAX_HANDSHAKES, MAX_MESSAGE_BYTES } from '../../src/sip/limits.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { Phone } from '../../src/apps/testing/phone.js';
import { amplitudeAt } from '../harness/audio.js';
import { baresip } from '../harness/baresip.js';
import { launch, start } from '../harness/launch.js';
import { sipText } from '../harness/raw-peer.js';
import { statusOf, XML, xml } from '../harness/sip-bench.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { realWorld } from '../harness/world.js';

const STOP = '<MediaServerControl version="1.0"><request><stop/></request></MediaServerControl>';

/** A self-signed certificate, which is its own authority. */
async function identity(context, names = 'DNS:localhost,IP:127.0.0.1') {
  needs(context, 'openssl');
  const directory = scratchDirectory();
  const [tlsCert, tlsKey] = ['cert.pem', 'key.pem'].map((name) => join(directory, name));
  await outputOf('openssl', [
    ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
    ...['-subj', `/CN=${names}`, '-addext', `subjectAltName=${names}`],
    ...['-out', tlsCert, '-keyout', tlsKey],
  ]);
  return { files: { tlsCert, tlsKey }, cert: readFileSync(tlsCert), key: readFileSync(tlsKey) };
}

async function agentWith(options) {
  const accept = ['application/sdp', XML];
  const agent = await UserAgent.start({ host: '127.0.0.1', port: 0, accept, ...options });
  onTestFinished(() => agent.close());
  return agent;
}

function socketTo(port, localAddress) {
  const socket = connect({ port, host: '127.0.0.1', localAddress }).resume();
  onTestFinished(() => void socket.destroy());
  socket.on('error', () => undefined);
  return Object.assign(socket, { gone: new Promise((done) => socket.on('close', done)) });
}

describe('TLS', () => {
  test.for([
    ['sips:ivr@localhost:PORT', '<sips:127.0.0.1:PORT>'],
    ['sip:ivr@localhost:PORT;transport=tls', '<sip:127.0.0.1:PORT;transport=tls>'],
  ])('a call to %s stays on its one connection', async ([uri, contact], context) => {
    const { files, cert } = await identity(context, 'DNS:localhost');
    const world = await realWorld({ ...files, tlsPort: 0, workers: 1 });
    const placed = (text) => text.replace('PORT', world.server.layeredPorts.TLS);
    const agent = await agentWith({ tls: { ca: cert } });
    const vias = [];
    const info = (request) => void (vias.push(request.header('via')), request.accept());
    const { session, response } = await agent.invite(placed(uri), { handler: { info } });
    expect(response.header('contact')).toBe(placed(contact));
    await session.info([xml(STOP)]);
    await eventually(() => expect(vias[0]).toContain(placed('SIP/2.0/TLS 127.0.0.1:PORT;')));
    expect(agent.usage().connections).toBe(1);
    await expect(agent.invite(placed('sips:ivr@127.0.0.1:PORT'))).rejects.toThrow(/altnames/);
    await expect((await agentWith()).invite(placed(uri))).rejects.toThrow(/self.signed/);
    await session.bye();
  });

  test('with client certificates, nobody else gets in by any transport', async (context) => {
    const [server, ann, bob, stranger] = await Promise.all(
      [undefined, 'DNS:ann', 'DNS:bob', 'DNS:ann'].map((names) => identity(context, names)),
    );
    const tlsClientCa = join(scratchDirectory(), 'clients.pem');
    writeFileSync(tlsClientCa, `${ann.cert}${bob.cert}`);
    const settings = { tlsPort: 0, tlsClientCa, ownConferences: true, workers: 1 };
    const world = await realWorld({ ...server.files, ...settings });
    const secure = `sips:conf=a@127.0.0.1:${world.server.layeredPorts.TLS}`;
    const call = async ({ cert, key }, uri = secure) =>
      (await agentWith({ tls: { ca: server.cert, cert, key } })).invite(uri);
    const calls = [await call(ann), await call(ann)];
    await expect(call(bob)).rejects.toThrow(/403.*another client/);
    expect([await statusOf(call({})), await statusOf(call(stranger))]).toEqual([503, 503]);
    for (const plain of ['ivr', 'ivr;transport=tcp']) {
      await expect(call(ann, world.uri(plain))).rejects.toThrow(/403.*client certificate/);
    }
    for (const { session } of calls) await session.bye();
  });

  test('SIGHUP takes a new certificate, keeps calls, and ignores a bad pair', async (context) => {
    const [old, renewed] = [await identity(context), await identity(context)];
    const { tlsCert, tlsKey } = old.files;
    const run = await launch(['--tls-port', 0, '--tls-cert', tlsCert, '--tls-key', tlsKey]);
    const uri = `sips:ivr@${/TLS +(\S+)/.exec(run.stderr)[1]}`;
    const trusting = async ({ cert }) => (await agentWith({ tls: { ca: cert } })).invite(uri);
    const reload = (message) => {
      run.child.kill('SIGHUP');
      return eventually(() => expect(run.stdout).toMatch(message));
    };
    copyFileSync(renewed.files.tlsCert, tlsCert);
    await reload(/is not the key of.*Kept the old TLS files/);
    const { session } = await trusting(old);
    copyFileSync(renewed.files.tlsKey, tlsKey);
    await reload(/Reloaded the TLS files/);
    expect([await statusOf(trusting(renewed)), await statusOf(trusting(old))]).toEqual([200, 503]);
    expect(await statusOf(session.info([]))).toBe(200);
  });

  test.for(['TLS', 'WS', 'WSS'])(
    'a silent socket on %s is closed in time',
    async (name, context) => {
      const { cert, key } = await identity(context);
      const agent = await agentWith({ tls: { cert, key }, ports: { [name]: 0 } });
      vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
      onTestFinished(() => void vi.useRealTimers());
      const socket = socketTo(agent.ports[name]);
      while (vi.getTimerCount() === 0) await new Promise(setImmediate);
      vi.advanceTimersByTime(HANDSHAKE_MS);
      await socket.gone;
      expect(vi.getTimerCount()).toBe(0);
    },
  );

  test('a call to a server that never shakes hands fails in time', async () => {
    const mute = createServer().listen(0, '127.0.0.1');
    onTestFinished(() => void mute.close());
    await once(mute, 'listening');
    const agent = await agentWith();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const call = agent.invite(`sips:ivr@127.0.0.1:${mute.address().port}`);
    (await once(mute, 'connection'))[0].on('error', () => undefined).resume();
    vi.advanceTimersByTime(HANDSHAKE_MS);
    await expect(call).rejects.toThrow(/handshake took too long/);
  });

  test('baresip calls over TLS with a password, and is heard', async (context) => {
    const { files } = await identity(context);
    const world = await realWorld({ ...files, user: ['baresip:s3cret'], tlsPort: 0, workers: 1 });
    const phone = await Phone.open();
    onTestFinished(() => phone.close());
    const agent = await agentWith({ credentials: { user: 'baresip', password: 's3cret' } });
    const bodies = [{ type: 'application/sdp', content: Buffer.from(phone.offer()) }];
    const { session, response } = await agent.invite(world.uri('conf=a'), { bodies });
    phone.accept(String(response.content));
    const uri = `sip:conf=a@127.0.0.1:${world.server.layeredPorts.TLS};transport=tls`;
    const config = [`sip_cafile ${files.tlsCert}`];
    const softphone = baresip(context, uri, { hz: 890, account: ['auth_pass=s3cret'], config });
    await eventually(() => expect(softphone.run.stdout).toMatch(/Call established/));
    await eventually(async () =>
      expect(amplitudeAt(await phone.listen(200), 890, 8000)).toBeGreaterThan(4000),
    );
    await softphone.hangUp();
    await session.bye();
  });
});

describe('WebSocket', () => {
  /** Resolves with the open socket, or with the message of its failure. */
  function opened(agent, options, protocols = ['sip']) {
    const socket = new WebSocket(`ws://127.0.0.1:${agent.ports.WS}`, protocols, options);
    onTestFinished(() => socket.terminate());
    return once(socket, 'open').then(
      () => socket,
      ({ message }) => message,
    );
  }

  test.for(['WS', 'WSS'])('sip.js calls over %s with a password', async (name, context) => {
    const { files, cert } = await identity(context);
    const settings = { wsPort: 0, wssPort: 0, user: ['web:s3cret'], workers: 1 };
    const world = await realWorld({ ...files, ...settings });
    const place = `127.0.0.1:${world.server.layeredPorts[name]}`;
    vi.stubGlobal(
      'WebSocket',
      class extends WebSocket {
        constructor(url, protocol) {
          super(url, protocol, { ca: cert, origin: 'http://localhost' });
        }
      },
    );
    onTestFinished(() => void vi.unstubAllGlobals());
    const phone = await Phone.open();
    onTestFinished(() => phone.close());
    const browser = new SipJsAgent({
      uri: SipJsAgent.makeURI('sip:web@127.0.0.1'),
      authorizationPassword: 's3cret',
      logBuiltinEnabled: false,
      transportOptions: { server: `${name.toLowerCase()}://${place}` },
      sessionDescriptionHandlerFactory: () => ({
        close() {},
        hasDescription: (type) => type === 'application/sdp',
        getDescription: async () => ({ contentType: 'application/sdp', body: phone.offer() }),
        setDescription: async (sdp) => phone.accept(sdp),
      }),
    });
    onTestFinished(() => browser.stop());
    await browser.start();
    const infos = [];
    const onInfo = (info) => void (infos.push(info.request), info.accept());
    const call = new Inviter(browser, SipJsAgent.makeURI('sip:ivr@127.0.0.1'), {
      delegate: { onInfo },
    });
    await call.invite();
    await eventually(() => expect(call.state).toBe('Established'));
    expect(String(call.dialog.remoteTarget)).toBe(`sip:${place};transport=ws`);
    const body = { contentDisposition: 'render', contentType: XML, content: STOP };
    await call.info({ requestOptions: { body } });
    await eventually(() => expect(infos[0].body).toContain('code="200"'));
    expect(infos[0].ruri.host).toMatch(/\.invalid$/);
    expect(infos[0].getHeader('via')).toContain(`SIP/2.0/${name} ${place};`);
    await call.bye();
    await eventually(() => expect(world.server.usage().calls).toBe(0));
  });

  const digest = { realm: 'a', users: [], algorithms: ['MD5'] };
  test.for([
    [{}, undefined, true],
    [{}, 'http://localhost:8000', false],
    [{}, 'null', false],
    [{ allow: ['127.0.0.1'] }, 'http://localhost:8000', false],
    [{ origins: ['http://localhost:8000'] }, 'http://localhost:8000', true],
    [{ origins: ['http://localhost:8000'], digest }, 'http://localhost:8001', false],
    [{ digest }, 'http://localhost:8001', true],
  ])('under %j, a page of %s may connect: %s', async ([access, origin, admitted]) => {
    const result = await opened(await agentWith({ access, ports: { WS: 0 } }), { origin });
    expect(result.protocol ?? result).toMatch(admitted ? /^sip$/ : /403/);
  });

  test('binary frames and keep-alives are taken; other protocols and huge messages are not', async () => {
    const agent = await agentWith({ ports: { WS: 0 } });
    expect(await opened(agent, {}, ['chat'])).toMatch(/400/);
    expect((await fetch(`http://127.0.0.1:${agent.ports.WS}`)).status).toBe(426);
    const socket = await opened(agent);
    const ask = async (data) => String((socket.send(data), await once(socket, 'message'))[0]);
    const options = sipText('OPTIONS sip:127.0.0.1 SIP/2.0', {
      Via: 'SIP/2.0/WS a.invalid;branch=z9hG4bK1',
      From: '<sip:a@a.invalid>;tag=1',
      To: '<sip:127.0.0.1>',
      'Call-ID': 'a',
      CSeq: '1 OPTIONS',
      'Content-Length': undefined,
    });
    expect(await ask(Buffer.from(options))).toMatch(/^SIP\/2.0 200/);
    expect(await ask('\r\n\r\n')).toBe('\r\n');
    socket.send(options.padEnd(MAX_MESSAGE_BYTES + 1));
    expect((await once(socket, 'close'))[0]).toBe(1009);
  });

  test('silent sockets do not keep a prompt client out', async () => {
    const agent = await agentWith({ ports: { WS: 0 } });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    const silent = [];
    while (silent.length < MAX_HANDSHAKES) {
      silent.push(socketTo(agent.ports.WS));
      await once(silent.at(-1), 'connect');
    }
    expect((await opened(agent)).protocol).toBe('sip');
    await silent[0].gone;
    expect(silent.filter(({ destroyed }) => destroyed)).toHaveLength(1);
  });
});

test("a stranger's connection is closed at once on every port", async (context) => {
  const { cert, key } = await identity(context);
  const [access, ports] = [{ allow: ['127.0.0.1'] }, { TLS: 0, WS: 0, WSS: 0 }];
  const agent = await agentWith({ access, ports, tls: { cert, key } });
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  onTestFinished(() => void vi.useRealTimers());
  for (const port of [agent.port, ...Object.values(agent.ports)]) {
    await socketTo(port, '127.0.0.2').gone;
  }
  expect([agent.usage().connections, vi.getTimerCount()]).toEqual([0, 0]);
});

test('SIPp answers the challenge', async (context) => {
  needs(context, 'sip-tester', 'sipp');
  const world = await realWorld({ user: ['app:s3cret'], workers: 1 });
  const target = `ivr@127.0.0.1:${world.server.sipPort}`;
  const send = (
    method,
    sequence,
    branch,
    toTag,
    more = '',
  ) => `<send${method === 'ACK' ? '' : ' retrans="500"'}><![CDATA[
    ${method} sip:${target} SIP/2.0
    Via: SIP/2.0/UDP 127.0.0.1:[local_port];branch=z9hG4bK[pid]${branch}
    From: <sip:app@127.0.0.1>;tag=a
    To: <sip:${target}>${toTag}
    Call-ID: [call_id]
    CSeq: ${sequence} ${method}
    ${more}Content-Length: 0

  ]]></send>`;
  const [tag, trying] = ['[peer_tag_param]', '<recv response="100" optional="true"/>'];
  const file = join(scratchDirectory(), 'digest.xml');
  const steps = [
    send('INVITE', 1, 'a', ''),
    '<recv response="401" auth="true"/>',
    send('ACK', 1, 'a', tag),
    send('INVITE', 2, 'b', '', '[authentication]\n'),
    `${trying}<recv response="200"/>`,
    send('ACK', 2, 'c', tag),
    send('BYE', 3, 'd', tag),
    '<recv response="200"/>',
  ];
  writeFileSync(
    file,
    `<?xml version="1.0"?>\n<scenario name="digest">${steps.join('\n')}</scenario>`,
  );
  const probe = createSocket('udp4').bind(0, '127.0.0.1');
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const run = start('sipp', [
    ...[
      target.slice(4),
      '-sf',
      file,
      '-p',
      port,
      '-auth_uri',
      target,
      '-au',
      'app',
      '-ap',
      's3cret',
    ],
    ...'-m 1 -i 127.0.0.1 -mi 127.0.0.1 -ci 127.0.0.1 -bind_local -nostdin'.split(' '),
    ...'-default_behaviors all,-abortunexp -timeout 100s -timeout_error'.split(' '),
  ]);
  expect(await run.exited, run.stderr).toBe(0);
});
