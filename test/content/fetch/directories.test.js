import { existsSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ContentError, ContentForbidden } from '../../../src/content/content-error.js';
import { Directories } from '../../../src/content/fetch/directories.js';
import { SetupError } from '../../../src/support/errors.js';
import { outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';

async function setUp(maps = {}) {
  const root = scratchDirectory();
  const at = (name) => join(root, name);
  const put = (name) => {
    mkdirSync(dirname(at(name)), { recursive: true });
    writeFileSync(at(name), name);
    return at(name);
  };
  ['media/a/b.wav', 'more/c.wav', 'old/d.wav', 'media-private/e.wav'].forEach(put);
  const directories = await Directories.open({
    mediaDirs: [at('media'), at('more')],
    recordDir: at('rec'),
    urlMaps: Object.entries(maps).map(([prefix, name]) => ({ prefix, directory: at(name) })),
  });
  return { at, put, directories };
}

const refusalOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

test('every spelling of a path finds the same file', async () => {
  const { at, directories } = await setUp();
  const path = at('media/a/b.wav');
  const absolute = ['', 'file:', 'file://', 'file:///', 'FILE://localhost'].map((s) => s + path);
  const searched = [
    'a/b.wav',
    'file://a/b.wav',
    '/provisioned/a/b.wav',
    'file:///provisioned/a/b.wav',
  ];
  for (const url of [...absolute, ...searched, 'a/../a/%62.wav']) {
    expect(await directories.forReading(url), url).toBe(path);
  }
});

test('a bare name is looked up in the media directories in order, then among recordings', async () => {
  const { at, put, directories } = await setUp();
  put('rec/c.wav');
  put('rec/only.wav');
  expect(await directories.forReading('c.wav')).toBe(at('more/c.wav'));
  expect(await directories.forReading('only.wav')).toBe(at('rec/only.wav'));
  expect((await refusalOf(directories.forReading('none.wav'))).code).toBe(404);
});

test('accents in either Unicode form, spaces and a stray % find the file', async () => {
  const { put, directories } = await setUp();
  const path = put(`rec/${'été'.normalize('NFD')}/${'café 100% #1.wav'.normalize('NFC')}`);
  const name = 'été/café 100% #1.wav';
  const urls = [
    name.normalize('NFC'),
    name.normalize('NFD'),
    encodeURI(name),
    '%E9t%E9/caf%E9 100% %231.wav',
  ];
  for (const url of urls) {
    expect(await directories.forReading(url), url).toBe(path);
    expect(await directories.forWriting(url), url).toBe(path);
  }
});

test('a file outside gets the same refusal whether or not it exists', async () => {
  const { at, directories } = await setUp();
  symlinkSync(at('media-private'), at('media/link'));
  for (const base of [at('media-private'), '../media-private', '%2e%2e%2fmedia-private', 'link']) {
    const there = await refusalOf(directories.forReading(`${base}/e.wav`));
    const missing = await refusalOf(directories.forReading(`${base}/none.wav`));
    expect(there).toBeInstanceOf(ContentForbidden);
    expect([missing.code, missing.message]).toEqual([403, there.message]);
  }
});

test('the record directory is made on the first write, and nothing else is writable', async () => {
  const { at, directories } = await setUp();
  for (const url of [at('media/new.wav'), '../new.wav', at('rec'), 'folder/']) {
    expect((await refusalOf(directories.forWriting(url))).code, url).toBe(403);
  }
  expect(existsSync(at('rec'))).toBe(false);
  expect(await directories.forWriting('file://box/7/new.wav')).toBe(at('rec/box/7/new.wav'));
  expect(existsSync(at('rec/box/7'))).toBe(true);
});

test('links that dangle or loop do not lead a write outside', async () => {
  const { at, put, directories } = await setUp();
  put('rec/kept.wav');
  const links = {
    file: '../old/new.wav',
    folder: at('absent'),
    loop: 'loop',
    out: '../old',
    detour: 'absent/../out',
  };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, at(`rec/${name}`));
  for (const url of ['file', 'folder/x.wav', 'loop', 'detour/x.wav']) {
    expect((await refusalOf(directories.forWriting(url))).code, url).toBe(403);
  }
  symlinkSync('later.wav', at('rec/inside'));
  expect(await directories.forWriting('inside')).toBe(at('rec/later.wav'));
});

test('a media directory that is a link follows a new deployment', async () => {
  const { at } = await setUp();
  symlinkSync(at('more'), at('current'));
  const directories = await Directories.open({
    mediaDirs: [at('current')],
    recordDir: at('rec'),
    urlMaps: [],
  });
  expect(await directories.forReading('c.wav')).toBe(at('more/c.wav'));
  rmSync(at('current'));
  symlinkSync(at('old'), at('current'));
  expect(await directories.forReading('d.wav')).toBe(at('old/d.wav'));
});

test('directories, pipes and impossible names are refused', async () => {
  const { at, directories } = await setUp();
  await outputOf('mkfifo', [at('media/pipe')]);
  const codes = { a: 403, pipe: 403, 'a%00.wav': 400, ['x'.repeat(300)]: 400, 'a/b.wav/c': 404 };
  for (const [url, code] of Object.entries(codes)) {
    expect((await refusalOf(directories.forReading(url))).code, url).toBe(code);
  }
});

test('the longest mapped prefix wins, on whole segments, for file and http URLs', async () => {
  const { at, directories } = await setUp({
    'file:////opt/app/': 'old',
    '/opt/app/spool': 'rec/spool',
    'http://localhost:80/prompts': 'old',
  });
  expect(await directories.forReading('/opt/app/d.wav')).toBe(at('old/d.wav'));
  expect(await directories.forReading('http://LOCALHOST/prompts/d.wav?v=2')).toBe(at('old/d.wav'));
  expect(await directories.forWriting('file:///opt/app/spool/x.wav')).toBe(at('rec/spool/x.wav'));
  expect((await refusalOf(directories.forWriting('/opt/app/x.wav'))).code).toBe(403);
  const urls = [
    'a.wav',
    'http://localhost/prompts/x',
    'http://localhost/prompts2/x',
    'http://localhost:81/prompts/x',
  ];
  expect(urls.map((url) => directories.isLocal(url))).toEqual([true, true, false, false]);
});

test('a missing media or mapped directory stops the start, and is named', async () => {
  const { at } = await setUp();
  const good = { mediaDirs: [], recordDir: at('rec'), urlMaps: [] };
  for (const bad of [
    { mediaDirs: [at('typo')] },
    { urlMaps: [{ prefix: '/x', directory: at('typo') }] },
  ]) {
    const error = await refusalOf(Directories.open({ ...good, ...bad }));
    expect(error).toBeInstanceOf(SetupError);
    expect(error.message).toContain(at('typo'));
  }
});

test('any URL is refused or stays within the record directory (property)', async () => {
  const { at, put, directories } = await setUp();
  put('rec/a/b.wav');
  symlinkSync(at('old'), at('rec/link'));
  const piece = fc.constantFrom(
    '..',
    '/',
    '/',
    '%2f',
    '%2e',
    'a',
    'link',
    'file:',
    '%',
    'é',
    at('rec'),
  );
  const staysInside = async (pieces) => {
    const outcome = await directories.forChanging(pieces.join('')).catch((error) => error);
    if (typeof outcome !== 'string') expect(outcome).toBeInstanceOf(ContentError);
    else expect(outcome.startsWith(at('rec/')) && !outcome.startsWith(at('rec/link/'))).toBe(true);
  };
  await fc.assert(fc.asyncProperty(fc.array(piece), staysInside), propertyRuns());
});

test.for([
  ['/provisioned/closed', 'closed.WAV'],
  ['/provisioned/closed', 'closed.Mp3'],
  ['/provisioned/closed', 'Closed.wav'],
  ['/provisioned/closed', 'closed.flac'],
  ['/provisioned/closed', 'closed.g722'],
  ['/provisioned/closed', 'closed.VOX'],
  ['/provisioned/a/closed.v1.2', 'a/closed.v1.2.wav'],
  ['/provisioned/Dr.%20Smith', 'Dr. Smith.AIFF'],
  ['/provisioned/100% off', '100% off.OGG'],
  ['/provisioned/ferme\u0301 l\u00e0', 'ferm\u00e9 la\u0300.WAV'],
  ['/provisioned/we%20are%20closed', 'we%20are%20closed.wav'],
  ['/provisioned/a', 'a.wav'],
  ['50%deal.wav', '50%deal.wav'],
  ['closed.wav', 'closed.WAV'],
  ['file://closed.WAV', 'closed.wav'],
])('%s finds %s', async ([url, name]) => {
  const { put, directories } = await setUp();
  const path = put(`media/${name}`);
  expect(await directories.forReading(url)).toBe(path);
  expect(await directories.forReading(url)).toBe(path);
});

test('a usual name in any directory wins over a looser one, as soon as it appears', async () => {
  const { put, directories } = await setUp();
  const worstFirst = ['media/X.wav', 'media/x.ogg', 'media/x.WAV'].map(put);
  expect(await directories.forReading('/provisioned/x')).toBe(worstFirst[2]);
  const usual = put('more/x.m4a');
  expect(await directories.forReading('/provisioned/x')).toBe(usual);
  rmSync(usual);
  rmSync(worstFirst[2]);
  expect(await directories.forReading('/provisioned/x')).toBe(worstFirst[1]);
});

test("a loose name never stands for another's recording, a document or a file to write", async () => {
  const { at, put, directories } = await setUp();
  ['rec/Bob.wav', 'rec/ann.WAV', 'media/notes.txt', 'media/Menu.wav'].forEach(put);
  for (const url of [
    '/provisioned/bob',
    'bob.wav',
    'ann.wav',
    '/provisioned/notes',
    'menu.wav',
    'Menu',
  ]) {
    expect((await refusalOf(directories.forReading(url))).code, url).toBe(404);
  }
  expect(await directories.forWriting('ann.wav')).toBe(at('rec/ann.wav'));
});

test('a loose name leads neither outside nor to a draft', async () => {
  const { at, put, directories } = await setUp();
  symlinkSync(at('media-private/e.wav'), at('media/out.WAV'));
  symlinkSync(at('media-private'), at('media/link'));
  put('rec/.mscmld-draft.WAV');
  const urls = ['out', 'link/E', 'link/none', '.mscmld-draft', '%2e%2e/media-private/e.WAV'];
  for (const url of [...urls.map((id) => `/provisioned/${id}`), at('media-private/e.WAV')]) {
    expect((await refusalOf(directories.forReading(url))).code, url).toBe(403);
  }
});
