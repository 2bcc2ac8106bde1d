import { expect, test } from 'vitest';
import { decodeText } from '../../src/support/text.js';

const TEXT = 'dir: /srv/café €5 “x”';
const utf16be = (text) => Buffer.from(text, 'utf16le').swap16();

test.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16LE', Buffer.from(TEXT, 'utf16le')],
  ['UTF-16LE with a mark', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE', utf16be(TEXT)],
  ['UTF-16BE with a mark', utf16be(`\ufeff${TEXT}`)],
  ['Windows-1252', Buffer.from('dir: /srv/caf\xe9 \x805 \x93x\x94', 'latin1')],
])('text saved as %s reads the same, even under a wrong label', (_, bytes) => {
  for (const label of [undefined, 'utf-8', 'UTF-16', 'ISO-8859-1', 'no-such-charset']) {
    expect(decodeText(bytes, label)).toBe(TEXT);
  }
});

test('a declared code page decides what the bytes cannot', () => {
  expect(decodeText(Buffer.from([0xe4, 0xe0]), 'windows-1251')).toBe('да');
  expect(decodeText(Buffer.from([0xe4, 0xe0]))).toBe('äà');
});

test('an empty file is empty text', () => {
  expect(decodeText(Buffer.alloc(0))).toBe('');
});
