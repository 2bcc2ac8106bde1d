import { describe, expect, test } from 'vitest';
import { ContentError, withoutCredentials } from '../../../src/content/content-error.js';
import { HostPolicy } from '../../../src/content/fetch/http/host-rules.js';
import { AddressRanges } from '../../../src/support/address-ranges.js';
import { SetupError } from '../../../src/support/errors.js';

const refusal = (rules, host, address) =>
  new HostPolicy({ allow: [], deny: [], ...rules }).refusal(host, address);

describe('address ranges', () => {
  test.for([
    ['10.0.0.0/8', '10.255.0.1', '11.0.0.1'],
    ['10.1.2.3', '::ffff:a01:203', '10.1.2.4'],
    ['::ffff:10.0.0.0/104', '10.9.9.9', '11.0.0.1'],
    ['fe80::/10', 'fe80::1%eth0', 'fec0::1'],
    ['[::1]', '0:0:0:0:0:0:0:1', '::2'],
    ['::/0', '2001:db8::1', '192.0.2.1'],
    ['0.0.0.0/0', '192.0.2.1', 'example.com'],
  ])('%s holds %s but not %s', ([entry, inside, outside]) => {
    const ranges = new AddressRanges([entry]);
    expect([ranges.has(inside), ranges.has(outside)]).toEqual([true, false]);
  });

  test.for(['', '10.0.0.0/33', '10.0.0/8', '10.0.0.0/', '::/129', '1.2.3.4/8/8', 'example.com'])(
    'the malformed entry "%s" stops the start',
    (entry) => expect(() => new AddressRanges([entry])).toThrow(SetupError),
  );
});

describe('host rules', () => {
  test('with no rules, ordinary addresses are allowed', () => {
    for (const address of ['127.0.0.1', '::1', '10.0.0.1', '2001:db8::1', '169.255.0.1']) {
      expect(refusal({}, 'a.example', address)).toBeUndefined();
    }
  });

  test.for([
    ...['169.254.7.7', '::ffff:169.254.7.7', '::ffff:a9fe:707', '64:ff9b::a9fe:707'],
    ...['fe80::1', 'FEBF::1%eth0', '0.0.0.0', '::', '::ffff:0.0.0.0'],
  ])('%s is denied until it is allowed by address', (address) => {
    for (const allow of [[], ['a.example'], ['0.0.0.0/0', '::/0']]) {
      expect(refusal({ allow }, 'a.example', address)).toMatch(/link-local or unspecified/);
    }
    expect(refusal({ allow: [address] }, 'a.example', address)).toBeUndefined();
  });

  test('an allow list admits only the names and addresses on it', () => {
    const rules = { allow: ['Media.Example', '*.cdn.example', 'bücher.example', '10.0.0.0/8'] };
    for (const host of ['media.example.', 'a.b.cdn.example', 'xn--bcher-kva.example']) {
      expect(refusal(rules, host, '192.0.2.1')).toBeUndefined();
    }
    expect(refusal(rules, 'other.example', '10.0.0.1')).toBeUndefined();
    for (const host of ['cdn.example', 'xcdn.example', 'a.media.example']) {
      expect(refusal(rules, host, '192.0.2.1')).toMatch(/not on the list of allowed/);
    }
  });

  test('deny wins, by name or by address', () => {
    const rules = { allow: ['*.example', '10.0.0.0/8'], deny: ['bad.example', '10.6.0.0/16'] };
    expect(refusal(rules, 'BAD.example.', '10.0.0.1')).toMatch(/denied/);
    expect(refusal(rules, 'good.example', '::ffff:10.6.0.1')).toMatch(/denied/);
  });

  test('a name is refused before its look-up only if no address could save it', () => {
    expect(refusal({ allow: ['a.example'] }, 'b.example')).toMatch(/not on the list/);
    expect(refusal({ allow: ['a.example', '10.0.0.0/8'] }, 'b.example')).toBeUndefined();
  });

  test.for(['', '*', 'a.*.example', 'http://a.example', 'a.example:80', '10.0.0/8', '10.0.0'])(
    'the malformed rule "%s" stops the start',
    (entry) => expect(() => refusal({ deny: [entry] }, 'a.example')).toThrow(SetupError),
  );
});

describe('credentials in errors', () => {
  test.for([
    ['http://ann:secret@localhost/a@b?c=d@e', 'http://localhost/a@b?c=d@e'],
    ['HTTPS://ann:sec@r et@localhost:1/', 'HTTPS://localhost:1/'],
    ['http:ann:secret@localhost/', 'http:localhost/'],
    ['http://ann:sec/ret@localhost/a', 'http://localhost/a'],
    ['ftp://ann:secret@localhost/a', 'ftp://localhost/a'],
    ['file:///mail/ann@home.wav', 'file:///mail/ann@home.wav'],
  ])('%s is shown as %s', ([url, shown]) => {
    expect(withoutCredentials(url)).toBe(shown);
    const error = new ContentError(404, `${url} is gone`, url);
    expect([error.url, error.message]).toEqual([shown, `${shown} is gone`]);
  });
});
