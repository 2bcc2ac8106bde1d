import { getEventListeners } from 'node:events';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ContentForbidden } from '../../../src/content/content-error.js';
import { deferred } from '../../../src/support/async.js';
import { SetupError } from '../../../src/support/errors.js';
import { bytesOf, noise, tone, wavFile } from '../../harness/audio.js';
import { failureOf, openLibrary } from '../../harness/library.js';
import { needs } from '../../harness/tools.js';
import { privateCa, redirect, startOrigin } from '../../harness/web.js';

const PCM = tone(400, 100);
const WAV = wavFile(PCM);

describe('fetching', () => {
  test.for([403, 404, 500, 304])("an origin's %i is passed on, less the password", async (code) => {
    const origin = await startOrigin({ '/a': { status: code } });
    const { library } = await openLibrary();
    const error = await failureOf(library.load(origin.url('/a', 'ann:secret')));
    expect(error).toMatchObject({ code, url: origin.url('/a') });
    expect(error).not.toBeInstanceOf(ContentForbidden);
    expect(error.stack).not.toContain('secret');
  });

  test('a body that is cut short is 502, not half a prompt', async () => {
    const cut = (_, response) => void response.write(WAV, () => response.destroy());
    const origin = await startOrigin({ '/a': cut });
    const { library } = await openLibrary();
    expect((await failureOf(library.load(origin.url('/a')))).code).toBe(502);
  });

  test.for(['headers', 'body'])('an origin that stalls in its %s times out', async (stage) => {
    const asked = deferred();
    const origin = await startOrigin({
      '/a': (_, response) =>
        void (stage === 'body' ? response.write(WAV, asked.resolve) : asked.resolve()),
    });
    const { library } = await openLibrary({ timeoutMs: 5000 });
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => vi.useRealTimers());
    const failure = failureOf(library.load(origin.url('/a')));
    await asked.promise;
    vi.advanceTimersByTime(5000);
    expect((await failure).code).toBe(504);
  });

  test('a body over the limit is refused before it ends, announced or not', async () => {
    const origin = await startOrigin({
      '/announced': (_, response) =>
        void response.writeHead(200, { 'content-length': 1e9 }).write('R'),
      '/chunked': (_, response) => void response.write(WAV),
    });
    const { library } = await openLibrary({ maxBytes: 1000 });
    for (const path of ['/announced', '/chunked']) {
      expect((await failureOf(library.load(origin.url(path)))).code).toBe(413);
    }
  });

  test('credentials follow a redirect within the origin, and never to another', async () => {
    const other = await startOrigin({ '/c': WAV });
    const origin = await startOrigin({ '/b': redirect(other.url('/c'), 307) });
    origin.routes['/a'] = redirect(origin.url('/b'), 301);
    const { clipOf } = await openLibrary();
    expect((await clipOf(origin.url('/a', 'zoë:p%40ss%'))).narrow).toEqual(PCM);
    const basic = `Basic ${Buffer.from('zoë:p@ss%').toString('base64')}`;
    const sent = [...origin.requests, ...other.requests].map((each) => each.headers.authorization);
    expect(sent).toEqual([basic, basic, undefined]);
  });

  test('redirects may not loop or lead to a file', async () => {
    const { library, save } = await openLibrary();
    const origin = await startOrigin({
      '/loop': redirect('/loop'),
      '/file': redirect(`file://${save('a.wav', WAV)}`),
    });
    expect((await failureOf(library.load(origin.url('/loop')))).message).toMatch(/more than 5/);
    expect(origin.requests).toHaveLength(6);
    expect(await failureOf(library.load(origin.url('/file')))).toBeInstanceOf(ContentForbidden);
  });

  test('connections that have ended leave no listener behind', async () => {
    const origin = await startOrigin({ '/a': { body: WAV, headers: { connection: 'close' } } });
    const { library, http } = await openLibrary();
    const caller = new AbortController();
    const atStart = getEventListeners(http.closing.signal, 'abort');
    for (let i = 0; i < 5; i++) await library.load(origin.url('/a'), caller);
    expect(getEventListeners(caller.signal, 'abort')).toHaveLength(0);
    expect(getEventListeners(http.closing.signal, 'abort')).toEqual(atStart);
  });

  test('closing the client ends a transfer under way', async () => {
    const asked = deferred();
    const origin = await startOrigin({ '/a': () => asked.resolve() });
    const { library, http } = await openLibrary();
    const failure = failureOf(library.load(origin.url('/a')));
    await asked.promise;
    http.close();
    expect((await failure).code).toBe(503);
  });

  test('https needs a trusted CA and a matching name', async (context) => {
    needs(context, 'openssl');
    const tls = await privateCa();
    const origin = await startOrigin({ '/a': WAV }, { tls });
    const misnamed = await startOrigin({ '/a': WAV }, { tls, host: '127.0.0.2' });
    const [trusting, wary] = [await openLibrary({ caFile: tls.caFile }), await openLibrary()];
    for (const url of [origin.url('/a'), `https://localhost:${origin.port}/a`]) {
      expect((await trusting.clipOf(url)).narrow).toEqual(PCM);
    }
    expect((await failureOf(wary.clipOf(origin.url('/a')))).message).toMatch(/certificate/);
    expect((await failureOf(trusting.clipOf(misnamed.url('/a')))).message).toMatch(/altnames/);
    await expect(openLibrary({ caFile: wary.save('ca.pem', 'words') })).rejects.toThrow(SetupError);
  });
});

describe('host rules at the socket', () => {
  test.for([
    [{ deny: ['127.0.0.0/8', '::1'] }, 'localhost'],
    [{ deny: ['localhost'] }, 'LOCALHOST'],
    [{ deny: ['127.0.0.1'] }, '127.0.0.1'],
    [{ deny: ['127.0.0.1'] }, '127.1'],
    [{ deny: ['127.0.0.1'] }, '[::ffff:127.0.0.1]'],
    [{ allow: ['127.0.0.2'] }, 'localhost'],
  ])('%j keeps fetches and uploads from connecting to %s', async ([rules, host]) => {
    const origin = await startOrigin({ '/a': WAV });
    const connected = vi.fn();
    origin.server.on('connection', connected);
    const { library, http, save } = await openLibrary(rules);
    const url = `http://${host}:${origin.port}/a`;
    expect(await failureOf(library.load(url))).toBeInstanceOf(ContentForbidden);
    const upload = http.upload({ path: save('a.wav', WAV), url, method: 'put' });
    expect(await failureOf(upload)).toBeInstanceOf(ContentForbidden);
    expect(connected).not.toHaveBeenCalled();
  });

  test('an allowed host may not redirect to one that is not', async () => {
    const other = await startOrigin({ '/a': WAV }, { host: '127.0.0.2' });
    const origin = await startOrigin({ '/a': redirect(other.url('/a')) });
    const { library } = await openLibrary({ allow: ['localhost'] });
    const error = await failureOf(library.load(`http://localhost:${origin.port}/a`));
    expect(error.message).toBe('127.0.0.2 is not on the list of allowed hosts');
    expect(other.requests).toEqual([]);
  });
});

describe('uploading', () => {
  const RECORDING = bytesOf(noise(12_000, 9000));

  async function setUp(routes = { '/in': { status: 201 } }, { tls } = {}) {
    const origin = await startOrigin(routes, { tls });
    const { http, save } = await openLibrary({ caFile: tls?.caFile });
    const path = save('message.ulaw', RECORDING);
    const upload = (more) => http.upload({ path, url: origin.url('/in'), method: 'put', ...more });
    return { origin, upload, save };
  }

  test('PUT over https sends the file, its length and its type', async (context) => {
    needs(context, 'openssl');
    const { origin, upload } = await setUp(undefined, { tls: await privateCa() });
    await upload();
    const [{ method, headers, body }] = origin.requests;
    expect([method, body.equals(RECORDING)]).toEqual(['PUT', true]);
    expect(headers).toMatchObject({ 'content-length': '192000', 'content-type': 'audio/basic' });
  });

  test('POST is a form that another parser reads, whatever the names hold', async () => {
    const { origin, upload } = await setUp();
    const [fieldName, fileName] = ['a"; x="\r\nX-Extra: 1', 'été "1".wav'];
    await upload({ method: 'post', mimeType: 'audio/x-wav', fieldName, fileName });
    const [{ headers, body }] = origin.requests;
    expect(headers['content-length']).toBe(String(body.length));
    const [[name, file], ...more] = await new Response(body, { headers }).formData();
    expect([name, file.name, file.type, more]).toEqual([fieldName, fileName, 'audio/x-wav', []]);
    expect(RECORDING.equals(Buffer.from(await file.arrayBuffer()))).toBe(true);
  });

  test('an empty file is sent with a length of 0', async () => {
    const { origin, upload, save } = await setUp();
    await upload({ path: save('empty', '') });
    expect(origin.requests[0].headers['content-length']).toBe('0');
  });

  test('a 307 sends the file again', async () => {
    const { origin, upload } = await setUp({ '/in': redirect('/new', 307), '/new': 'stored' });
    await upload();
    expect(origin.requests.map(({ body }) => body.equals(RECORDING))).toEqual([true, true]);
  });

  test.for([302, 303, 401, 507])('a %i is a failure, even if it points to a 200', async (code) => {
    const { upload } = await setUp({ '/in': redirect('/login', code), '/login': 'Sign in' });
    expect((await failureOf(upload())).code).toBe(code);
  });

  test('a bad type, source or destination sends nothing', async () => {
    const { origin, upload, save } = await setUp();
    expect((await failureOf(upload({ mimeType: 'a/b\r\nX-Extra: 1' }))).code).toBe(400);
    expect((await failureOf(upload({ path: `${save('a', '')}.gone` }))).code).toBe(404);
    expect(await failureOf(upload({ url: 'file:///a' }))).toBeInstanceOf(ContentForbidden);
    expect(origin.requests).toEqual([]);
  });

  test('an upload that gets no answer ends at its own time-out', async () => {
    const { upload } = await setUp({ '/in': () => undefined });
    expect((await failureOf(upload({ timeoutMs: 1 }))).code).toBe(504);
  });
});
