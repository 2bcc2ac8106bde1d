// What ordinary web servers, object stores and frameworks do.
import { once } from 'node:events';
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { bytesOf, noise, tone, wavFile } from '../../harness/audio.js';
import { failureOf, openLibrary } from '../../harness/library.js';
import { raw, redirect, startOrigin } from '../../harness/web.js';

const PCM = tone(400, 100);
const WAV = wavFile(PCM);

async function setUp(routes, options) {
  const origin = await startOrigin(routes);
  const opened = await openLibrary(options);
  const samplesAt = async (path, more) => (await opened.clipOf(origin.url(path), more)).narrow;
  const failureAt = (path) => failureOf(opened.library.load(origin.url(path)));
  const upload = (method) =>
    opened.http.upload({ path: opened.save('a.wav', WAV), url: origin.url('/a'), method });
  return { origin, samplesAt, failureAt, upload, ...opened };
}

describe('a connection that closes', () => {
  /** Answers the first request on each connection, and ends the connection at the second. */
  function oncePerConnection(end = 'destroy') {
    const used = new Set();
    return (_, { socket }) => {
      if (used.has(socket)) return void socket[end]();
      used.add(socket);
      return WAV;
    };
  }
  // undici frees a connection one turn of the event loop after its response.
  const idle = () => new Promise(setImmediate);

  test.for(['end', 'resetAndDestroy'])('by %s as it is reused costs no prompt', async (end) => {
    const { origin, samplesAt } = await setUp({ '/a': oncePerConnection(end) });
    await Promise.all([1, 2, 3, 4].map((number) => samplesAt(`/a?${number}`)));
    await idle();
    expect(await samplesAt('/a')).toEqual(PCM);
    expect(origin.requests).toHaveLength(4 + 2);
  });

  test('has a PUT sent again, whole', async () => {
    const { origin, samplesAt, upload } = await setUp({ '/a': oncePerConnection() });
    await samplesAt('/a');
    await idle();
    await upload('put');
    expect(origin.requests.slice(1).map(({ body }) => body.equals(WAV))).toEqual([true, true]);
  });

  test('never meets a POST, which opens and closes its own', async () => {
    const { origin, samplesAt, upload } = await setUp({ '/a': oncePerConnection() });
    await samplesAt('/a');
    await idle();
    const closed = once(origin.server, 'connection').then(([socket]) => once(socket, 'close'));
    for (let i = 0; i < 2; i++) await upload('post');
    expect(origin.requests.map(({ method }) => method)).toEqual(['GET', 'POST', 'POST']);
    await closed;
  });

  test('every time fails a GET at the second try, and a POST at the first', async () => {
    const { origin, failureAt, upload } = await setUp({ '/a': raw() });
    expect((await failureAt('/a')).code).toBe(502);
    expect((await failureOf(upload('post'))).code).toBe(502);
    expect(origin.requests.map(({ method }) => method)).toEqual(['GET', 'GET', 'POST']);
  });
});

describe('headerless content', () => {
  // Silence in A-law, which is a loud offset in µ-law.
  const body = Buffer.alloc(80, 0xd5);
  const blob = (headers) => ({
    body,
    headers: { 'content-type': 'application/octet-stream', ...headers },
  });
  const named = (value) => blob({ 'content-disposition': value });

  test.for([
    ['the requested name', '/hello.alaw', '/blob/7f3a', blob()],
    ['the requested name, before an unknown extension', '/hello.alaw', '/7f3a.bin', blob()],
    ['the last name, before the first', '/hello.ulaw', '/hello.alaw', blob()],
    ['an escaped name', '/hello%2Ealaw', '/blob', blob()],
    ['a name with a session ID', '/hello.alaw;jsessionid=1F.node1', '/blob', blob()],
    ['filename', '/a.ulaw', '/b.ulaw', named('attachment; filename=hello.alaw; size=80')],
    ['a quoted filename', '/a', '/b', named('inline; FileName="a \\"b\\"; filename=c.ALAW"')],
    ['filename*', '/a', '/b', named("inline; filename*=UTF-8''%C3%A9%2Ealaw; filename=e.ulaw")],
    ['filename* in Latin-1', '/a', '/b', named("inline; filename*=iso-8859-1'fr'%E9t%E9.alaw")],
    ['the URL, if filename says nothing', '/hello.alaw', '/b', named('inline; filename="7f3a')],
    ['its name, if it is typed as WAV', '/a', '/b.alaw', blob({ 'content-type': 'audio/x-wav' })],
    ['its name, if it is typed as HTML', '/a.alaw', '/b', blob({ 'content-type': 'text/html' })],
  ])('goes by %s', async ([, first, last, answer]) => {
    const { samplesAt } = await setUp({ [first]: redirect(last), [last]: answer });
    expect(await samplesAt(first)).toEqual(new Int16Array(80).fill(8));
  });

  test('goes by `encoding` if no name says anything', async () => {
    const { samplesAt } = await setUp({ '/a': redirect('/b'), '/b': named('attachment') });
    expect((await samplesAt('/a', { encoding: 'alaw' }))[0]).toBe(8);
  });

  test.for([
    ['a filename says WAV', '/a', '/b', named('attachment; filename=message.wav')],
    ['the requested name says WAV', '/a.wav', '/b', blob()],
    ['it is typed as WAV', '/a', '/b', blob({ 'content-type': 'audio/x-wav' })],
    ['it is named .vox', '/a', '/b.vox', { body: Buffer.alloc(80, 0x80) }, 5504],
  ])('goes by `encoding` though %s', async ([, first, last, answer, sample = 8]) => {
    const { samplesAt } = await setUp({ [first]: redirect(last), [last]: answer });
    expect(await samplesAt(first, { encoding: 'alaw' })).toEqual(new Int16Array(80).fill(sample));
  });

  test('is µ-law if only a filename or an earlier URL says WAV', async () => {
    const answer = { ...named('attachment; filename=message.wav'), body: Buffer.alloc(80, 0xfe) };
    const { samplesAt } = await setUp({ '/a.wav': redirect('/b'), '/b': answer });
    expect(await samplesAt('/a.wav')).toEqual(new Int16Array(80).fill(8));
  });

  test('is a URI list by the requested name, unless a later label says audio', async () => {
    const { origin, library, samplesAt } = await setUp({
      '/menu.uris': redirect('/blob/1'),
      '/blob/1': 'a.wav',
      '/one.uris': redirect('/a.wav'),
      '/a.wav': WAV,
    });
    const { urls } = await library.load(origin.url('/menu.uris'));
    expect(urls).toEqual([origin.url('/blob/a.wav')]);
    expect(await samplesAt('/one.uris')).toEqual(PCM);
  });
});

describe('Content-Encoding', () => {
  const encoded = (coding, body) => ({ '/a': { body, headers: { 'content-encoding': coding } } });

  test.for([
    ['gzip', gzipSync],
    ['X-GZIP', gzipSync],
    ['deflate', deflateSync],
    ['deflate', deflateRawSync],
    ['br', brotliCompressSync],
    ['deflate, gzip', (bytes) => gzipSync(deflateSync(bytes))],
    ['identity', (bytes) => bytes],
    ['UTF-8', (bytes) => bytes],
  ])('%s is undone, for prompts and for fax documents', async ([coding, encode]) => {
    const { origin, library, samplesAt } = await setUp(encoded(coding, encode(WAV)));
    expect(await samplesAt('/a')).toEqual(PCM);
    const bytes = await library.loadBytes(origin.url('/a'), new AbortController().signal);
    expect(bytes.equals(WAV)).toBe(true);
  });

  test('a body of many chunks comes out whole', async () => {
    const file = bytesOf(noise(60_000, 9000));
    const { origin, library } = await setUp(encoded('gzip', gzipSync(file)));
    const bytes = await library.loadBytes(origin.url('/a'), new AbortController().signal);
    expect(bytes.equals(file)).toBe(true);
  });

  test('a bomb is stopped at the size limit, before its end is reached', async () => {
    const bomb = gzipSync(Buffer.alloc(2 ** 23)).subarray(0, -4);
    const { failureAt } = await setUp(encoded('gzip', bomb), { maxBytes: 100_000 });
    expect((await failureAt('/a')).code).toBe(413);
  });

  test.for([
    ['zstd', 415, /Content-Encoding "zstd"/, WAV],
    ['gzip, constructor', 415, /Content-Encoding "constructor"/, WAV],
    ['br, br, br, br', 415, /more than 3 times/, WAV],
    ['gzip', 502, /not valid gzip/, WAV],
    ['gzip', 502, /unexpected end/, gzipSync(WAV).subarray(0, -9)],
    ['br', 502, /unexpected end/, brotliCompressSync(WAV).subarray(0, -9)],
  ])('%s that cannot be undone gets %i %s', async ([coding, code, cause, body]) => {
    const { failureAt } = await setUp(encoded(coding, body));
    expect(await failureAt('/a')).toMatchObject({ code, message: expect.stringMatching(cause) });
  });
});

describe('freshness', () => {
  const NOW = 'Sun, 06 Nov 2044 08:00:00 GMT';

  /** Whether a second play, `seconds` after the first, makes no request. */
  async function isKept(headers, seconds = 1) {
    vi.useFakeTimers({ toFake: ['Date'], now: new Date(NOW) });
    onTestFinished(() => vi.useRealTimers());
    const answer = { body: WAV, headers: { date: NOW, ...headers } };
    const { origin, samplesAt } = await setUp({ '/a': answer });
    await samplesAt('/a');
    vi.setSystemTime(Date.now() + seconds * 1000);
    await samplesAt('/a');
    return origin.requests.length === 1;
  }

  test.for([
    ...['3600', '0', '-1', 'never', '2050-01-01', 'max-age 3600'].map((expires) => ({ expires })),
    { expires: 'Sun, 06 Nov 2044 09:00:00 PST' },
    { expires: NOW, date: '1' },
    { 'cache-control': 'immutable' },
    { 'cache-control': ['max-age=0', 'max-age=600'] },
    { 'cache-control': 'max-age=600', vary: 'Accept-Encoding, *' },
    { 'cache-control': 'max-age=600', age: '600' },
  ])('%j is not kept', async (headers) => expect(await isKept(headers)).toBe(false));

  test.for([
    { expires: 'Sun, 06 Nov 2044 09:00:00 GMT' },
    { expires: 'Sunday, 06-Nov-44 09:00:00 GMT' },
    { expires: 'Sun Nov  6 09:00:00 2044' },
    { expires: '3600', 'cache-control': 'max-age=3600' },
    { 'cache-control': 'max-age=3600', vary: 'Accept-Encoding, Origin' },
  ])('%j is kept for an hour, in any time zone', async (headers) => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    onTestFinished(() => vi.unstubAllEnvs());
    expect([await isKept(headers, 3599), await isKept(headers, 3601)]).toEqual([true, false]);
  });

  test('a bare 304 keeps the validator, and does not move Expires on', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: new Date(NOW) });
    onTestFinished(() => vi.useRealTimers());
    const headers = { date: NOW, expires: 'Sun, 06 Nov 2044 09:00:00 GMT', etag: '"1"' };
    const { origin, samplesAt } = await setUp({ '/a': { body: WAV, headers } });
    await samplesAt('/a');
    origin.routes['/a'] = raw('HTTP/1.1 304 Not Modified\r\nConnection: close\r\n\r\n');
    vi.setSystemTime(Date.now() + 7200_000);
    for (let i = 0; i < 2; i++) expect(await samplesAt('/a')).toEqual(PCM);
    const asked = origin.requests.map((request) => request.headers['if-none-match']);
    expect(asked).toEqual([undefined, '"1"', '"1"']);
  });

  test("a 304 may give the stored body's length", async () => {
    const headers = { etag: '"1"', 'content-length': WAV.length };
    const { origin, samplesAt } = await setUp({ '/a': { body: WAV, headers } });
    await samplesAt('/a');
    origin.routes['/a'] = { status: 304, headers };
    for (let i = 0; i < 2; i++) expect(await samplesAt('/a')).toEqual(PCM);
  });

  test('an ETag beyond ASCII does not spoil the next play', async () => {
    const { samplesAt } = await setUp({ '/a': raw('HTTP/1.0 200 OK\r\nETag: "音"\r\n\r\n', WAV) });
    for (let i = 0; i < 2; i++) expect(await samplesAt('/a')).toEqual(PCM);
  });
});

describe('framing', () => {
  const chunked = (bytes) => [`${bytes.length.toString(16)}\r\n`, bytes, '\r\n0\r\nA: b\r\n\r\n'];
  const partial = (range) => ({ status: 206, body: WAV, headers: { 'content-range': range } });

  test.for([
    ['HTTP/1.0 with no length', raw('HTTP/1.0 200 OK\r\n\r\n', WAV)],
    ['103 first', raw('HTTP/1.1 103 Early Hints\r\nLink: </b>\r\n\r\nHTTP/1.0 200\r\n\r\n', WAV)],
    ['a trailer', raw('HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n', ...chunked(WAV))],
    [
      'gzip as a transfer coding',
      raw('HTTP/1.1 200 OK\r\nTransfer-Encoding: gzip, chunked\r\n\r\n', ...chunked(gzipSync(WAV))),
    ],
    ['206 with the whole file', partial(`bytes 0-${WAV.length - 1}/${WAV.length}`)],
    ['a wrong type', { body: WAV, headers: { 'content-type': 'audio/basic' } }],
  ])('%s plays', async ([, answer]) => {
    const { samplesAt } = await setUp({ '/a': answer });
    expect(await samplesAt('/a')).toEqual(PCM);
  });

  test.for([
    ['206 with a part', 206, partial(`bytes 0-${WAV.length - 1}/99999`)],
    ['206 with no range', 206, { status: 206, body: WAV }],
    ['less than its length', 502, raw('HTTP/1.0 200 OK\r\nContent-Length: 99999\r\n\r\n', WAV)],
    ['204', 415, { status: 204 }],
  ])('%s fails with %i', async ([, code, answer]) => {
    const { failureAt } = await setUp({ '/a': answer });
    expect((await failureAt('/a')).code).toBe(code);
  });

  test.for([
    'Location: ../día 1.wav#start',
    'Location: /d%C3%ADa%201.wav',
    'Location: /día 1.wav\r\nLocation: /día 1.wav',
  ])('%j is followed from a URL with a space and an accent', async (location) => {
    const { samplesAt } = await setUp({
      '/men%C3%BA%202/a': raw(`HTTP/1.0 302 Found\r\n${location}\r\n\r\n`),
      '/d%C3%ADa%201.wav': WAV,
    });
    expect(await samplesAt('/menú 2/a')).toEqual(PCM);
  });
});
