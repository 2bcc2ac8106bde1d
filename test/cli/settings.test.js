import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { flagOf, readSettings, variableOf } from '../../src/cli/settings.js';
import { SETTINGS } from '../../src/server/config.js';
import { scratchDirectory } from '../harness/tools.js';

const TEXT = '{\n\t"sipPort": 5070,\n\t"mediaDir": ["/srv/café"]\n}\n';

function fromFile(content) {
  const config = join(scratchDirectory(), 'mscmld.json');
  writeFileSync(config, content);
  return readSettings({ config }, {});
}

test.for([
  ['UTF-8', TEXT],
  ['a byte-order mark and CRLF', `\ufeff${TEXT.replaceAll('\n', '\r\n')}`],
  ['UTF-16LE', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['Latin-1', Buffer.from(TEXT, 'latin1')],
])('a config file saved with %s is read', ([, content]) => {
  expect(fromFile(content)).toMatchObject({ sipPort: 5070, mediaDir: ['/srv/café'] });
});

test.for([
  ['{\n"sipPort": 1,\n}', /not valid JSON on line 3/],
  ['{\n  // SIP\n}', /JSON has no comments/],
  ['', /not valid JSON/],
  ['[]', /must hold a JSON object/],
  ['{"sip-port": 1}', /did you mean "sipPort"/],
  ['{"rtpPorts": "30000-20000"}', /"rtpPorts" in .* must be a range/],
])('the config file %j is refused with its cause', ([content, message]) => {
  expect(() => fromFile(content)).toThrow(message);
});

test('a variable holds a list or a yes, and an empty one is unset', () => {
  const environment = { MSCMLD_CODECS: 'PCMA, G722', MSCMLD_LATCH: 'Yes', MSCMLD_SIP_PORT: '' };
  expect(readSettings({}, environment)).toMatchObject({
    codecs: ['PCMA', 'G722'],
    latch: true,
    sipPort: 5060,
  });
});

test.for(Object.keys(SETTINGS))('a wrong %s is refused by the name it was given as', (key) => {
  const { type, 'x-value': placeholder } = SETTINGS[key];
  expect(() => fromFile(JSON.stringify({ [key]: {} }))).toThrow(`"${key}" in `);
  expect(() => readSettings({ [key]: '' }, {})).toThrow(`${flagOf(key)} must be`);
  if (type === 'string' && /DIR|FILE/.test(placeholder)) return;
  expect(() => readSettings({}, { [variableOf(key)]: ',' })).toThrow(`${variableOf(key)} must be`);
});

test('docs/reference/configuration.md has every setting with its default, and no other', () => {
  const page = readFileSync(
    new URL('../../docs/reference/configuration.md', import.meta.url),
    'utf8',
  );
  const rows = [...page.matchAll(/^\| `(--[a-z\d-]+)[^|]*\| `(\w+)` +\| (?:`(.*?)`)?/gm)];
  expect(rows.map(([, flag, key, shown = '']) => [flag, key, shown])).toEqual(
    Object.entries(SETTINGS).map(([key, each]) => [flagOf(key), key, [each.default].flat().join()]),
  );
});
