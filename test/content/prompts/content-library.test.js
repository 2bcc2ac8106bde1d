import { once } from 'node:events';
import { mkdirSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ContentForbidden } from '../../../src/content/content-error.js';
import { DecodeLimiter } from '../../../src/content/prompts/decode-limiter.js';
import { deferred } from '../../../src/support/async.js';
import { bytesOf, tone, wavFile } from '../../harness/audio.js';
import { failureOf, openLibrary } from '../../harness/library.js';
import { redirect, startOrigin } from '../../harness/web.js';

const [LOW, HIGH] = [tone(400, 100), tone(900, 100)];
const served = (pcm, headers) => ({ body: wavFile(pcm), headers });
const listOf = (body) => ({ body, headers: { 'content-type': 'Text/URI-List; charset=utf-8' } });

function skipSeconds(seconds) {
  vi.setSystemTime(Date.now() + seconds * 1000);
  onTestFinished(() => vi.useRealTimers());
}

describe('local prompts', () => {
  test.for([0, 60])('a file that is %i s old is decoded once', async (seconds) => {
    const { library, save, clipOf } = await openLibrary();
    const path = save('a.wav', wavFile(LOW));
    skipSeconds(seconds);
    const clip = await clipOf('a.wav');
    expect(await clipOf(`file://${path}`)).toBe(clip);
    expect(await library.loadFile(path)).toBe(clip);
    expect(library.stats()).toMatchObject({ hits: 2, misses: 1 });
  });

  test('a file is played as it now is, even with its old size and time', async () => {
    const { library, save, clipOf } = await openLibrary();
    const path = save('a.wav', wavFile(LOW));
    const { atime, mtime } = statSync(path);
    for (const pcm of [HIGH, LOW, HIGH, LOW]) {
      utimesSync(save('a.wav', wavFile(pcm)), atime, mtime);
      expect((await clipOf('a.wav')).narrow).toEqual(pcm);
    }
    rmSync(path);
    expect((await failureOf(library.load('a.wav'))).code).toBe(404);
    expect((await failureOf(library.loadFile(path))).code).toBe(404);
  });

  test("a link's name says what a headerless file is, unless the file's own does", async () => {
    const { save, clipOf } = await openLibrary();
    const [blob, named] = ['7f3a', 'b.ulaw'].map((name) => save(name, Buffer.alloc(160, 0xd5)));
    symlinkSync(blob, join(dirname(blob), 'a.alaw'));
    symlinkSync(named, join(dirname(blob), 'b.alaw'));
    expect((await clipOf('a.alaw')).narrow[0]).toBe(8);
    expect((await clipOf('b.alaw')).narrow[0]).toBe(716);
  });

  test('one file with two hints gives two clips', async () => {
    const { save, clipOf } = await openLibrary();
    save('a.raw', Buffer.alloc(160, 0xd5));
    expect((await clipOf('a.raw', { encoding: 'alaw' })).narrow[0]).toBe(8);
    expect((await clipOf('a.raw', { encoding: 'ulaw' })).narrow[0]).toBe(716);
  });

  test('a full cache drops what was played longest ago', async () => {
    const { library, save, clipOf } = await openLibrary({ cacheBytes: 80_000 });
    for (const name of 'abc') save(name, wavFile(tone(400, 1000)));
    skipSeconds(60);
    const [a, b] = [await clipOf('a'), await clipOf('b')];
    for (const name of 'ac') await clipOf(name);
    expect(await clipOf('a')).toBe(a);
    expect(await clipOf('b')).not.toBe(b);
    expect(library.stats().bytes).toBeLessThanOrEqual(80_000);
  });

  test('a file over a limit gets 413, and one at the limit plays', async () => {
    const { library, save, clipOf } = await openLibrary({ maxBytes: 20_000, maxSeconds: 1 });
    const failure = (bytes) => failureOf(library.load(save('a.ulaw', Buffer.alloc(bytes, 255))));
    expect(await failure(20_001)).toMatchObject({
      code: 413,
      message: expect.stringContaining('20000 bytes'),
    });
    expect((await failure(8001)).message).toMatch(/longer than the limit of 1 s/);
    expect((await clipOf(save('b.ulaw', Buffer.alloc(8000, 255)))).narrow).toHaveLength(8000);
  });

  test('a short file overtakes long ones, whose loads can be stopped', async () => {
    const { library, save, clipOf } = await openLibrary();
    const hangUp = new AbortController();
    const long = wavFile(new Int16Array(44100 * 180), 44100);
    const loads = [1, 2, 3].map((n) => library.load(save(`${n}`, long), hangUp).catch((e) => e));
    while (library.stats().misses === 0) await new Promise(setImmediate);
    expect((await clipOf(save('short', wavFile(LOW)))).narrow).toEqual(LOW);
    hangUp.abort('hung up');
    expect(await Promise.all(loads)).toEqual(['hung up', 'hung up', 'hung up']);
  });

  test('only two large files are decoded at once', async () => {
    const [limiter, gate, started] = [new DecodeLimiter(), deferred(), []];
    const task = (n) => () => (started.push(n), gate.promise);
    const runs = [1, 2, 3].map((n) => limiter.run(1e7, new AbortController().signal, task(n)));
    expect(started).toEqual([1, 2]);
    gate.resolve();
    await Promise.all(runs);
    expect(started).toEqual([1, 2, 3]);
  });

  test('a mapped http URL is read from disk', async () => {
    const origin = await startOrigin();
    const { save, clipOf } = await openLibrary({ mapped: origin.url('/old/') });
    save('a.wav', wavFile(LOW));
    expect((await clipOf(origin.url('/old/a.wav'))).narrow).toEqual(LOW);
    expect(origin.requests).toEqual([]);
  });
});

describe('URI lists', () => {
  test.for(['utf8', 'utf16le'])('a local list in %s is resolved beside itself', async (charset) => {
    const { library, save, directory } = await openLibrary();
    mkdirSync(join(directory, 'fr'));
    const text = '\ufeff# menu\r\nété.wav\r\n\r\n /b.wav \nhttp://localhost/c.wav';
    save('fr/menu.uris', Buffer.from(text, charset));
    expect(await library.load('file://fr/menu.uris')).toEqual({
      urls: ['file://fr/été.wav', '/b.wav', 'http://localhost/c.wav'],
    });
  });

  test('a fetched list is resolved where it was found; credentials stay there', async () => {
    const origin = await startOrigin({
      '/say': redirect('/en/say'),
      '/en/say': listOf('one.wav\n/two.wav\n//127.0.0.2/three.wav'),
    });
    const { library } = await openLibrary();
    expect((await library.load(origin.url('/say', 'ann:pw'))).urls).toEqual([
      origin.url('/en/one.wav', 'ann:pw'),
      origin.url('/two.wav', 'ann:pw'),
      'http://127.0.0.2/three.wav',
    ]);
  });

  test('a fetched list may not name a local file, be a web page or be endless', async () => {
    const origin = await startOrigin({
      '/local': listOf('a.wav\nFILE:///a.wav'),
      '/page.uri': '<html>Sign in</html>',
      '/long': listOf('a.wav\n'.repeat(1001)),
    });
    const { library } = await openLibrary();
    const failure = (path) => failureOf(library.load(origin.url(path)));
    expect(await failure('/local')).toBeInstanceOf(ContentForbidden);
    expect((await failure('/page.uri')).code).toBe(415);
    expect((await failure('/long')).code).toBe(413);
  });
});

describe('fetched prompts', () => {
  test('Content-Type tells what headerless content is', async () => {
    const origin = await startOrigin({
      '/a.ulaw': { body: Buffer.alloc(80, 0xd5), headers: { 'content-type': 'audio/PCMA' } },
      '/b': {
        body: Buffer.from(bytesOf(LOW)).swap16(),
        headers: { 'content-type': 'audio/L16;rate=8000' },
      },
    });
    const { clipOf } = await openLibrary();
    expect((await clipOf(origin.url('/a.ulaw'))).narrow[0]).toBe(8);
    expect((await clipOf(origin.url('/b'))).narrow).toEqual(LOW);
  });

  test('max-age spares the origin until it runs out', async () => {
    const headers = { 'cache-control': 'Max-Age=60, must-revalidate' };
    const origin = await startOrigin({ '/a': served(LOW, headers) });
    const { clipOf } = await openLibrary();
    skipSeconds(0);
    await clipOf(origin.url('/a'));
    origin.routes['/a'] = served(HIGH);
    skipSeconds(59);
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(LOW);
    skipSeconds(2);
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(HIGH);
  });

  test.for([
    ['etag', 'if-none-match', '"one"'],
    ['last-modified', 'if-modified-since', 'Mon, 01 Jan 2001 00:00:00 GMT'],
  ])('a prompt with only %s is revalidated, not decoded again', async ([name, asks, value]) => {
    const origin = await startOrigin({
      '/a': ({ headers }) =>
        headers[asks] === value ? { status: 304 } : served(LOW, { [name]: value }),
    });
    const { clipOf } = await openLibrary();
    const clip = await clipOf(origin.url('/a'));
    for (let i = 0; i < 2; i++) expect(await clipOf(origin.url('/a'))).toBe(clip);
    origin.routes['/a'] = served(HIGH);
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(HIGH);
  });

  test('no-store is not stored', async () => {
    const headers = { 'cache-control': 'no-store, max-age=600', etag: '"one"' };
    const origin = await startOrigin({ '/a': served(LOW, headers) });
    const { library } = await openLibrary();
    for (let i = 0; i < 2; i++) await library.load(origin.url('/a'));
    expect(library.stats()).toEqual({ hits: 0, misses: 2, bytes: 0 });
  });

  test('a temporary redirect is asked again, however long its target keeps', async () => {
    const headers = { 'cache-control': 'max-age=600', etag: '"one"' };
    const origin = await startOrigin({
      '/today': redirect('/low'),
      '/low': served(LOW, headers),
      '/high': served(HIGH, headers),
    });
    const { clipOf } = await openLibrary();
    await clipOf(origin.url('/today'));
    origin.routes['/today'] = redirect('/high');
    expect((await clipOf(origin.url('/today'))).narrow).toEqual(HIGH);
    expect(origin.requests.at(-1).headers).not.toHaveProperty('if-none-match');
  });

  test('an upload makes the stored copy of its target out of date', async () => {
    const origin = await startOrigin({ '/a': served(LOW, { 'cache-control': 'max-age=600' }) });
    const { http, save, clipOf } = await openLibrary();
    await clipOf(origin.url('/a'));
    origin.routes['/a'] = served(HIGH);
    await http.upload({ path: save('a.wav', 'new'), url: origin.url('/a'), method: 'put' });
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(HIGH);
  });

  test('what credentials fetched is not served without them', async () => {
    const origin = await startOrigin({
      '/a': ({ headers }) =>
        headers.authorization === `Basic ${btoa('ann:pw')}`
          ? served(LOW, { 'cache-control': 'public, max-age=600' })
          : { status: 401 },
    });
    const { library } = await openLibrary();
    await library.load(origin.url('/a', 'ann:pw'));
    for (const credentials of [undefined, 'ann:guess']) {
      expect((await failureOf(library.load(origin.url('/a', credentials)))).code).toBe(401);
    }
  });

  test('500 loads cause one fetch, though the first caller hangs up', async () => {
    const origin = await startOrigin({ '/a': served(LOW) });
    const { library, clipOf } = await openLibrary();
    const hangUp = new AbortController();
    const first = library.load(origin.url('/a'), hangUp);
    const rest = Array.from({ length: 499 }, () => clipOf(origin.url('/a')));
    hangUp.abort();
    await expect(first).rejects.toBe(hangUp.signal.reason);
    expect([...new Set(await Promise.all(rest))].map((clip) => clip.narrow)).toEqual([LOW]);
    expect(origin.requests).toHaveLength(1);
  });

  test('a stalled fetch delays no other, and is dropped when its caller leaves', async () => {
    const asked = deferred();
    const origin = await startOrigin({ '/a': served(LOW), '/slow': (_, it) => asked.resolve(it) });
    const { library, clipOf } = await openLibrary();
    const hangUp = new AbortController();
    const slow = library.load(origin.url('/slow'), hangUp).catch((reason) => reason);
    const dropped = once(await asked.promise, 'close');
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(LOW);
    hangUp.abort('hung up');
    expect(await slow).toBe('hung up');
    await dropped;
  });

  test('downloads share a memory budget, which they give back', async () => {
    const stall = (_, response) => void response.write(Buffer.alloc(2000));
    const origin = await startOrigin({ '/a': served(LOW), '/slow': stall });
    const { library, clipOf } = await openLibrary({ maxBytes: 2000 });
    const loads = [...'123456789'].map((n) => failureOf(library.load(origin.url(`/slow?${n}`))));
    expect((await Promise.race(loads)).code).toBe(503);
    origin.server.closeAllConnections();
    await Promise.all(loads);
    expect((await clipOf(origin.url('/a'))).narrow).toEqual(LOW);
  });

  test('closing ends the loads under way and refuses new ones', async () => {
    const origin = await startOrigin({ '/slow': () => undefined });
    const { library } = await openLibrary();
    const load = failureOf(library.load(origin.url('/slow')));
    library.close();
    expect((await load).code).toBe(503);
    expect((await failureOf(library.load(origin.url('/slow')))).code).toBe(503);
  });
});
