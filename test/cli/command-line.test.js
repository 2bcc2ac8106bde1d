import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readableLine } from '../../src/cli/log-line.js';
import { withoutCredentials } from '../../src/server/http/credentials.js';
import { withoutDigits } from '../../src/cli/secrets.js';
import { escapeControls, painter } from '../../src/cli/terminal.js';
import { packageFile, VERSION } from '../../src/support/package-files.js';
import { runCommand } from '../harness/command.js';
import { propertyRuns } from '../harness/tools.js';

const CALL = ['call', 'sip:ivr@127.0.0.1:9'];

test.for([
  [['chek'], 'Did you mean check?'],
  [['check'], "missing required argument 'FILE'"],
  [['call', 'localhost'], 'is not a SIP URI'],
  [[...CALL, '--pres', '1'], '--press'],
  [[...CALL, '--press', '12x'], '--press takes the keys'],
  [[...CALL, '--wait', '2'], 'such as 500ms, 2s or 5m, not "2"'],
  [[...CALL, '--codecs', 'PCMU,g729'], 'not "g729"'],
  [[...CALL, '--send', 'missing.xml'], 'missing.xml: no such file'],
  [[...CALL, '--send', packageFile('package.json')], 'needs XML'],
  [[...CALL, '--say', packageFile('package.json')], "can't be played"],
  [[...CALL, '--collect', '--prompt', 'a.wav'], '--prompt needs'],
  [[...CALL, '--header', 'A: b\r\nC: d'], '--header takes one line'],
  [[...CALL, '--local-address', 'here'], 'takes an IP address'],
  [[...CALL, '--save', 'missing/a.wav'], 'no such file or directory'],
  [[...CALL, '--user', 'ann'], 'NAME:PASSWORD'],
  [[...CALL, '--tls-cert', 'a.pem'], 'go together'],
  [[...CALL, '--ca-file', packageFile('package.json')], 'needs PEM certificates'],
  [[...CALL, '--save', 'a.mp3'], 'ends in .wav'],
])('%j is wrong usage, and makes no call', async ([args, words]) => {
  const { code, stdout, stderr } = await runCommand(args);
  expect([code, stdout]).toEqual([2, '']);
  expect(stderr).toMatch(/^mscmld: .*\n$/);
  expect(stderr).toContain(words);
});

test('the version, and help when asked or when there is no command', async () => {
  expect(await runCommand(['--version'])).toEqual({ code: 0, stdout: `${VERSION}\n`, stderr: '' });
  expect((await runCommand(['help', 'serve'])).stdout).toContain('--sip-port <');
  expect(await runCommand([])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Examples:'),
  });
});

test.for(['call', 'check', 'demo'])('the manual has every flag of %s', async (name) => {
  const manual = readFileSync(packageFile('docs/reference/command-line.md'), 'utf8');
  const flags = (await runCommand([name, '--help'])).stdout.match(/--[a-z-]+/g);
  expect(flags.filter((flag) => !new RegExp(`${flag}(?![a-z-])`).test(manual))).toEqual([]);
});

test.for([
  [
    'Proxy-Authorization: Digest a,\r\n response="x"\r\nTo: b',
    'Proxy-Authorization: (hidden)\r\nTo: b',
  ],
  [
    'a=crypto:1 SUITE inline:a+b/c=|2^20;inline:d',
    'a=crypto:1 SUITE inline:(hidden)|2^20;inline:(hidden)',
  ],
  ['play=http%3a%2f%2fann%3apw%40localhost', 'play=http%3a%2f%2f(hidden)%40localhost'],
  ['<sip:ann:pw@localhost:5060>', '<sip:ann:(hidden)@localhost:5060>'],
  ["<r maxdigits='4' Digits = '12'/>", `<r maxdigits='4' Digits="(hidden)"/>`],
])('%j is shown as %j', ([text, shown]) => {
  expect(withoutCredentials(withoutDigits(text))).toBe(shown);
});

describe('a log line on a terminal', () => {
  const plain = painter(true, { NO_COLOR: '1' });
  const time = new Date(2026, 0, 2, 3, 4, 5, 6).toISOString();
  const entry = { time, level: 'warn', msg: 'Skipped a prompt item' };

  test('has the time, level, message, Call-ID and fields', () => {
    const fields = { url: 'a.wav', callId: 'c@h', cause: 'is empty', quality: { lost: 0 } };
    expect(readableLine({ ...entry, ...fields }, plain)).toBe(
      '03:04:05.006 WARN  Skipped a prompt item    [c@h] url=a.wav cause="is empty" quality={"lost":0}',
    );
  });

  test('is followed by the stack of an error', () => {
    const line = readableLine({ ...entry, err: { stack: 'Error: \x1b[2J\n at a' } }, plain);
    expect(line.split('\n').slice(1)).toEqual(['    Error: \\u001b[2J', '     at a']);
  });

  test('has colour, unless the terminal is dumb', () => {
    expect(readableLine(entry, painter(true, { NO_COLOR: '' }))).toContain('\x1b[33mWARN');
    expect(readableLine(entry, painter(true, { TERM: 'dumb' }))).not.toContain('\x1b');
  });

  test("holds none of a peer's control characters, and nor does its JSON (property)", () => {
    const text = fc.string({ unit: fc.constantFrom(...'a "\\\r\n\x1b\x07\x7f\x9b\u2028\u202e') });
    const property = fc.property(text, text, (callId, cause) => {
      const fields = { ...entry, callId, cause, list: [cause] };
      const json = escapeControls(JSON.stringify(fields));
      expect(readableLine(fields, plain) + json).toMatch(/^[ -~]+$/);
      expect(JSON.parse(json)).toEqual(fields);
    });
    fc.assert(property, propertyRuns());
  });
});
