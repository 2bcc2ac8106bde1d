import { expect, onTestFinished, test, vi } from 'vitest';
import { Caller } from '../../../src/apps/testing/caller.js';
import { tone, wavFile } from '../../harness/audio.js';
import { tuneOf } from '../../harness/hearing.js';
import { launch } from '../../harness/launch.js';
import { needs } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { privateCa, startOrigin, startProxy } from '../../harness/web.js';
import { realWorld } from '../../harness/world.js';

const PATIENT = { workers: 1, fetchTimeout: 600 };
const wav = (hz) => wavFile(tone(hz, 100));
const play = (url) => `<play><prompt stoponerror="yes"><audio url="${url}"/></prompt></play>`;

test('--ca-file and NODE_EXTRA_CA_CERTS both count, for prompts and the webhook', async (context) => {
  needs(context, 'openssl');
  const [own, extra] = await Promise.all([privateCa(), privateCa()]);
  const origins = await Promise.all(
    [own, extra].map((tls) => startOrigin({ '/a': wav(400), '/hook': '' }, { tls })),
  );
  const server = await launch(
    ['--ca-file', own.caFile, '--fetch-timeout', 600, '--event-webhook', origins[1].url('/hook')],
    { env: { NODE_EXTRA_CA_CERTS: extra.caFile } },
  );
  const caller = await Caller.dial(server.uri('ivr'));
  for (const { url } of origins) {
    expect(await caller.ask(play(url('/a')))).toMatchObject({ code: '200', reason: 'EOF' });
  }
  await caller.hangUp();
  await eventually(() => expect(origins[1].requests.map(({ path }) => path)).toContain('/hook'));
});

test.for([true, false])('an embedded server with fetchProxy: %s', async (fetchProxy) => {
  const origin = await startOrigin({ '/a': wav(400) });
  const proxy = await startProxy([origin], { credentials: 'u:hush' });
  for (const name of ['http_proxy', 'https_proxy', 'no_proxy', 'HTTPS_PROXY', 'NO_PROXY']) {
    vi.stubEnv(name, '');
  }
  vi.stubEnv('HTTP_PROXY', proxy.url('u:hush'));
  onTestFinished(() => vi.unstubAllEnvs());
  const world = await realWorld({ ...PATIENT, fetchProxy });
  const caller = await world.dial();
  expect(await caller.ask(play(origin.url('/a')))).toMatchObject({ playduration: '100' });
  expect(await caller.ask(play(origin.url('/none')))).toMatchObject({ code: '500' });
  expect(proxy.asked).toHaveLength(fetchProxy ? 2 : 0);
  expect(JSON.stringify([world.logs, caller.received])).not.toContain('hush');
});

test('annc passes param1 to param9 to the web server, and caches each set apart', async () => {
  const say = ({ path }) => ({
    body: wav(path.includes('param1=8') ? 800 : 400),
    headers: { 'cache-control': 'max-age=600' },
  });
  const origin = await startOrigin({ '/say': say });
  const world = await realWorld(PATIENT);
  const pitchOf = async (path, parameters = '') => {
    const caller = await world.dial(
      `annc;play=${encodeURIComponent(origin.url(path))}${parameters}`,
    );
    await caller.ended;
    return tuneOf(caller.phone).find(([hz]) => hz > 0)[0];
  };
  expect(await pitchOf('/say', ';param1=4;param2=b')).toBe(400);
  expect(await pitchOf('/say', ';param1=8;param2=b')).toBe(800);
  expect(await pitchOf('/say', ';PARAM2=b;param1=4')).toBe(400);
  await pitchOf('/say?sig=a%2Fb+c~&x', ';param0=a;param10=b;repeat=1');
  await pitchOf('/say?sig=a%2Fb+c~&x#top', `;param9=${encodeURIComponent('é &a=+#%')};param3`);
  expect(origin.requests.map(({ path }) => path)).toEqual([
    '/say?param1=4&param2=b',
    '/say?param1=8&param2=b',
    '/say?sig=a%2Fb+c~&x',
    '/say?sig=a%2Fb+c~&x&param3=&param9=%C3%A9%20%26a%3D%2B%23%25',
  ]);
});
