import { isIP } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ContentForbidden } from '../../../src/content/content-error.js';
import { HttpClient } from '../../../src/content/fetch/http/client.js';
import { Proxies } from '../../../src/content/fetch/http/proxies.js';
import { deferred } from '../../../src/support/async.js';
import { SetupError } from '../../../src/support/errors.js';
import { tone, wavFile } from '../../harness/audio.js';
import { failureOf, openLibrary } from '../../harness/library.js';
import { needs } from '../../harness/tools.js';
import { privateCa, redirect, startOrigin, startProxy } from '../../harness/web.js';

// All of DNS, as this server sees it. The proxy knows every name.
const DNS = vi.hoisted(() => ({
  'media.test': ['::1', '127.0.0.1'],
  'two.test': ['127.0.0.2'],
  'unspecified.test': ['0.0.0.0'],
}));
const silentLookup = vi.hoisted(() => vi.fn(() => new Promise(() => undefined)));
vi.mock('node:dns/promises', () => ({
  lookup: async (host) => {
    if (host === 'silent.test') return silentLookup();
    if (!DNS[host]) throw new Error('ENOTFOUND');
    return DNS[host].map((address) => ({ address, family: isIP(address) }));
  },
}));

const PCM = tone(400, 100);
const WAV = wavFile(PCM);

describe('the variables', () => {
  const HTTP_PROXY = 'http://127.0.0.1:1';
  const proxyOf = (variables, url) => new Proxies(variables).proxyFor(new URL(url))?.url.origin;

  test('each scheme has its own, and lower case wins', () => {
    const variables = { HTTP_PROXY, http_proxy: '127.0.0.1:2', HTTPS_PROXY: 'https://[::1]:3/' };
    expect(proxyOf(variables, 'http://a.test')).toBe('http://127.0.0.1:2');
    expect(proxyOf(variables, 'https://a.test')).toBe('https://[::1]:3');
    expect(proxyOf({ HTTP_PROXY, HTTPS_PROXY: '' }, 'https://a.test')).toBeUndefined();
  });

  test.for([
    ['a.test', 'b.A.test.', 'ba.test'],
    ['x.test, .A.test', 'a.test', 'test'],
    ['x.test *.a.test', 'b.a.test:81', 'a.test.b.test'],
    ['a.test:80', 'a.test', 'a.test:81'],
    ['127.0.0.0/30', '127.0.0.3', '127.0.0.4'],
    ['::1', '[::1]:81', '127.0.0.1'],
    ['[::1]:81', '[::1]:81', '[::1]'],
    ['*:81,<local>,.', 'a.test:81', 'a.test'],
  ])('NO_PROXY=%s exempts %s but not %s', ([NO_PROXY, exempt, other]) => {
    const hosts = [exempt, other].map((host) =>
      proxyOf({ HTTP_PROXY, NO_PROXY }, `http://${host}`),
    );
    expect(hosts).toEqual([undefined, HTTP_PROXY]);
  });

  test.for(['socks5://u:hush@127.0.0.1', 'http://u:hush@', 'http://hush:1/2@127.0.0.1:1'])(
    '%s stops the start, and is not repeated',
    (HTTPS_PROXY) => {
      expect(() => new Proxies({ HTTPS_PROXY })).toThrow(SetupError);
      expect(() => new Proxies({ HTTPS_PROXY })).toThrow(/^HTTPS_PROXY(?!.*hush)/);
    },
  );
});

async function setUp({ tls, proxyTls, userinfo = 'u:hush%40', NO_PROXY, ...rules } = {}) {
  const origin = await startOrigin({ '/a': WAV }, { tls });
  const proxy = await startProxy([origin], { credentials: 'u:hush@', tls: proxyTls });
  const value = proxy.url(userinfo);
  const proxies = new Proxies({ HTTP_PROXY: value, HTTPS_PROXY: value, NO_PROXY });
  const hostRules = { allow: [], deny: [], ...rules };
  const { caFile } = tls ?? proxyTls ?? {};
  const http = new HttpClient({ timeoutMs: 60_000, caFile, hostRules, proxies });
  onTestFinished(() => http.close());
  const { clipOf, save } = await openLibrary({ http });
  const at = (host, path = '/a') => origin.url(path).replace('127.0.0.1', host);
  const upload = (url, method) => http.upload({ path: save('a', WAV), url, method });
  return { origin, proxy, at, upload, clipOf, http };
}

describe('through a proxy', () => {
  test.for(['http', 'https'])('of %s, plain requests are forwarded', async (scheme, context) => {
    if (scheme === 'https') needs(context, 'openssl');
    const proxyTls = scheme === 'https' ? await privateCa() : undefined;
    const { origin, proxy, at, clipOf, upload } = await setUp({ proxyTls });
    const url = at('outside.test', '/a?b=c');
    expect((await clipOf(url.replace('//', '//ann:pw@'))).narrow).toEqual(PCM);
    for (const method of ['put', 'post']) await upload(url, method);
    expect(proxy.asked).toEqual([`GET ${url}`, `PUT ${url}`, `POST ${url}`]);
    expect(origin.requests[0].headers).toMatchObject({
      host: `outside.test:${origin.port}`,
      authorization: `Basic ${btoa('ann:pw')}`,
    });
    expect(origin.requests[1].body.equals(WAV)).toBe(true);
  });

  test.for(['http', 'https'])('of %s, https is tunnelled and verified', async (scheme, context) => {
    needs(context, 'openssl');
    const tls = await privateCa();
    const proxyTls = scheme === 'https' ? tls : undefined;
    const { origin, proxy, at, clipOf, upload } = await setUp({ tls, proxyTls });
    expect((await clipOf(at('media.test'))).narrow).toEqual(PCM);
    await upload(at('127.0.0.1'), 'post');
    expect(proxy.asked).toEqual(
      ['media.test', '127.0.0.1'].map((host) => `CONNECT ${host}:${origin.port}`),
    );
    expect(JSON.stringify(origin.requests.map(({ headers }) => headers))).not.toMatch(/proxy/);
    expect((await failureOf(clipOf(at('other.test')))).message).toMatch(/altnames/);
  });

  test("a host in NO_PROXY is reached directly, without the proxy's password", async () => {
    const { origin, proxy, at, clipOf } = await setUp({ NO_PROXY: '127.0.0.1' });
    origin.routes['/away'] = redirect(origin.url('/a'));
    expect((await clipOf(at('outside.test', '/away'))).narrow).toEqual(PCM);
    expect(proxy.asked).toHaveLength(1);
    expect(origin.requests[1].headers).not.toHaveProperty('proxy-authorization');
  });

  test('a refusal names its status, and never the password', async () => {
    const { at, clipOf } = await setUp({ userinfo: 'u:hush-wrong' });
    const forwarded = await failureOf(clipOf(at('outside.test')));
    const tunnelled = await failureOf(clipOf(at('outside.test').replace('http', 'https')));
    expect([forwarded.code, tunnelled.code]).toEqual([407, 502]);
    expect(tunnelled.message).toMatch(/the proxy answered 407 Proxy Authentication Required/);
    expect(forwarded.stack + tunnelled.stack).not.toMatch(/hush/);
  });

  test('that hangs up on CONNECT, the fetch fails and does not go around it', async () => {
    const { origin, proxy, clipOf } = await setUp();
    const hangUp = vi.fn((_, socket) => socket.destroy());
    proxy.server.removeAllListeners('connect').on('connect', hangUp);
    const connected = vi.fn();
    origin.server.on('connection', connected);
    const error = await failureOf(clipOf(origin.url('/a').replace('http', 'https')));
    expect(error.message).toMatch(/no answer from the proxy/);
    expect([hangUp.mock.calls.length, connected.mock.calls.length]).toEqual([1, 0]);
  });

  test('closing the client ends a CONNECT that has no answer', async () => {
    const { origin, proxy, clipOf, http } = await setUp();
    const [asked, ended] = [deferred(), deferred()];
    proxy.server.removeAllListeners('connect').on('connect', (_, socket) => {
      socket.resume().on('end', () => ended.resolve(socket.destroy()));
      asked.resolve();
    });
    const failure = failureOf(clipOf(origin.url('/a').replace('http', 'https')));
    await asked.promise;
    http.close();
    expect((await failure).code).toBe(503);
    await ended.promise;
  });

  test('DNS that never answers holds a connection up for only a second', async () => {
    const { at, clipOf } = await setUp();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const clip = clipOf(at('silent.test'));
    await vi.waitFor(() => expect(silentLookup).toHaveBeenCalled());
    vi.advanceTimersByTime(1000);
    expect((await clip).narrow).toEqual(PCM);
  });
});

describe('host rules through a proxy', () => {
  test.for([
    [{}, 'unspecified.test', /link-local or unspecified/],
    [{ deny: ['*.test'] }, 'outside.test', /denied/],
    [{ allow: ['media.test'] }, 'outside.test', /not on the list/],
    [{ deny: ['127.0.0.2'] }, '127.0.0.2', /denied/],
    [{ deny: ['127.0.0.2'] }, 'two.test', /127.0.0.2 is on the list of denied/],
    [{ allow: ['127.0.0.1'] }, 'two.test', /not on the list/],
    [{ deny: ['127.0.0.2'] }, 'outside.test', /doesn't resolve on this server/],
    [{ allow: ['127.0.0.1'] }, 'outside.test', /doesn't resolve on this server/],
  ])('%j keeps the proxy from hearing of %s', async ([rules, host, cause]) => {
    const { proxy, at, clipOf, upload } = await setUp(rules);
    for (const url of [at(host), at(host).replace('http', 'https')]) {
      for (const error of [await failureOf(clipOf(url)), await failureOf(upload(url, 'post'))]) {
        expect(error).toBeInstanceOf(ContentForbidden);
        expect(error.message).toMatch(cause);
      }
    }
    expect(proxy.asked).toEqual([]);
  });

  test("they hold at a redirect, and do not bind the proxy's own address", async () => {
    const { origin, proxy, at, clipOf } = await setUp({ allow: ['outside.test'] });
    origin.routes['/away'] = redirect(origin.url('/a'));
    expect(await failureOf(clipOf(at('outside.test', '/away')))).toBeInstanceOf(ContentForbidden);
    expect(proxy.asked).toEqual([`GET ${at('outside.test', '/away')}`]);
  });

  test.for([
    ['http', { deny: ['::1'] }, ['127.0.0.1']],
    ['https', { allow: ['127.0.0.1', '::1'] }, ['[::1]', '127.0.0.1']],
  ])('for %s under %j, it is asked only for %j', async ([scheme, rules, hosts], context) => {
    if (scheme === 'https') needs(context, 'openssl');
    const tls = scheme === 'https' ? await privateCa() : undefined;
    const { origin, proxy, at, clipOf } = await setUp({ tls, ...rules });
    expect((await clipOf(at('media.test'))).narrow).toEqual(PCM);
    expect(proxy.asked).toEqual(hosts.map((host) => `CONNECT ${host}:${origin.port}`));
    expect(origin.requests[0].headers.host).toBe(`media.test:${origin.port}`);
    expect(origin.requests[0].headers).not.toHaveProperty('proxy-authorization');
  });
});
