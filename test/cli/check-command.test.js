import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tone, wavFile } from '../harness/audio.js';
import { runCommand } from '../harness/command.js';
import { makeTiff, needsFax } from '../harness/fax.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';

const documentOf = (request, encoding = 'utf-8') =>
  `<?xml version="1.0" encoding="${encoding}"?>\n<MediaServerControl version="1.0">\n<request>\n${request}\n</request></MediaServerControl>\n`;

/** `files` maps names to content; one with none is named but not written. */
async function check(files, ...flags) {
  const directory = scratchDirectory();
  const paths = Object.entries(files).map(([name, content]) => {
    if (content !== undefined) writeFileSync(join(directory, name), content);
    return join(directory, name);
  });
  const { code, stdout } = await runCommand(['check', ...flags, ...paths]);
  return [code, ...stdout.replaceAll(`${directory}/`, '').trimEnd().split('\n')];
}

const DATED = `<play><prompt>
<variable type="dat" value="20240229"/>
<variable type="dat" value="20230229"/>
<audio url="a.wav" volume="3"/>
<variable type="mth" value="août"/>
</prompt></play>`;

test.for([
  ['UTF-8', Buffer.from(documentOf(DATED))],
  [
    'UTF-8 with a mark and CRLF',
    Buffer.from(`\ufeff${documentOf(DATED).replaceAll('\n', '\r\n')}`),
  ],
  ['UTF-16', Buffer.from(`\ufeff${documentOf(DATED, 'UTF-16')}`, 'utf16le')],
  ['UTF-16BE with no mark', Buffer.from(documentOf(DATED), 'utf16le').swap16()],
  ['Latin-1', Buffer.from(documentOf(DATED, 'ISO-8859-1'), 'latin1')],
  ['a bare request', Buffer.from(`<?xml version="1.0"\n?>\n<!-- <old/> -->\n${DATED}`)],
])('each finding has its line in %s', async ([, bytes]) => {
  expect(await check({ 'a.txt': bytes })).toEqual([
    1,
    'a.txt:6: error: A dat variable needs a real date as YYYYMMDD, not "20230229"',
    'a.txt:7: warning: <audio> has no attribute volume; it is ignored',
    'a.txt:8: error: A mth variable needs a whole number from 1 to 12, not "août"',
  ]);
});

test('a warning fails only a strict check', async () => {
  const files = { 'a.xml': documentOf('<stop now="yes"/>') };
  const warning = 'a.xml:4: warning: <stop> has no attribute now; it is ignored';
  expect(await check(files)).toEqual([0, warning, 'a.xml: ok: MSCML <stop>']);
  expect(await check(files, '--strict')).toEqual([1, warning]);
});

test('every file gets its line, whatever is wrong with those before it', async () => {
  const files = {
    'missing\x1b.xml': undefined,
    'empty.xml': '',
    'value.xml': documentOf('<playcollect\n/>\n<stop/>'),
    'open.xml': documentOf('<play>'),
    'song.wav': 'OggS'.padEnd(100, '\0'),
    'silent.wav': wavFile(new Int16Array(0)),
    'good.wav': wavFile(tone(440, 1500, { rate: 16000 }), 16000),
  };
  expect(await check(files)).toEqual([
    1,
    "missing\\u001b.xml: error: Can't read it: no such file or directory",
    'empty.xml: error: The file is empty',
    'value.xml:6: error: A body can hold one request, and nothing beside it',
    expect.stringMatching(/^open.xml:5: error: .*not well-formed/),
    expect.stringMatching(/^song.wav: error: The file is an Ogg file that is damaged/),
    'silent.wav: error: The file holds no audio',
    'good.wav: ok: WAV, 16000 Hz, 1.50 s',
  ]);
});

test('a directory is named as one', async () => {
  const { code, stdout } = await runCommand(['check', scratchDirectory()]);
  expect([code, stdout]).toEqual([1, expect.stringContaining('is a directory')]);
});

test.for([
  ['a.wav', ['-t', 'wav', '-r', 44100, '-c', 2], [], 'WAV, 44100 Hz'],
  ['a.au', ['-t', 'au', '-r', 8000, '-e', 'mu-law'], [], 'AU mu-law, 8000 Hz'],
  ['a.gsm', ['-t', 'gsm', '-r', 8000], [], 'raw GSM, 8000 Hz'],
  ['a.sln16', ['-t', 's16', '-r', 16000], [], 'raw 16-bit PCM, 16000 Hz'],
  ['a.aiff', ['-t', 'aiff', '-r', 22050], [], 'AIFF, 22050 Hz'],
  ['a.vox', ['-t', 'vox', '-r', 8000], [], 'raw Dialogic ADPCM, 8000 Hz'],
  ['b.vox', ['-t', 'ul', '-r', 8000], [], 'raw mu-law, 8000 Hz'],
  ['a.bin', ['-t', 'al', '-r', 8000], ['--encoding', 'alaw'], 'raw A-law, 8000 Hz'],
])("sox's %s is described", async ([name, format, flags, description], context) => {
  needs(context, 'sox');
  const bytes = await outputOf('sox', ['-n', '-c', 1, ...format, '-', 'synth', 2, 'sine', 440]);
  expect(await check({ [name]: bytes }, ...flags)).toEqual([
    0,
    `${name}: ok: ${description}, 2.00 s`,
  ]);
});

test("a list's faulty entries have their lines, without passwords", async () => {
  const list = '# music\r\n\r\nb.uri\r\ngone.wav\r\nftp://ann:sesame@localhost/a\r\nhttp://[/\r\n';
  expect(await check({ 'a.uri': list, 'b.uri': 'http://localhost/a.wav\n/a.wav' })).toEqual([
    1,
    'a.uri:4: warning: gone.wav is not beside the list',
    'a.uri:5: error: ftp://localhost/a is not a file, http or https URL',
    'a.uri:6: error: http://[/ is not a valid URL',
    'b.uri: ok: URI list, 2 entries',
  ]);
});

test('a TIFF is judged as a fax', async (context) => {
  needsFax(context);
  const [fit, narrow] = await Promise.all([makeTiff({ pages: 2 }), makeTiff({ width: 800 })]);
  expect(await check({ fit: fit.bytes, 'narrow.tif': narrow.bytes })).toEqual([
    1,
    'fit: ok: TIFF for fax, 2 pages',
    expect.stringMatching(/^narrow.tif: error: The file can't be faxed: .*800/),
  ]);
});
