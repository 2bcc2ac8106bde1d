// The parsers of short texts. Those of messages, audio and grammars have tests of their own.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { locate, pathBelow } from '../../src/content/fetch/file-url.js';
import { Unplayable } from '../../src/content/unplayable.js';
import { readUriList } from '../../src/content/prompts/formats/uri-list.js';
import { HostPolicy } from '../../src/content/fetch/http/host-rules.js';
import { relayedKeyIn } from '../../src/services/call/bodies.js';
import { DTMF_RELAY_TYPE } from '../../src/sip/body-types.js';
import { routeOf } from '../../src/services/routes.js';
import { parseDigest } from '../../src/sip/access/digest.js';
import { parseUri } from '../../src/sip/message/uri.js';
import { quote } from '../../src/sip/message/syntax.js';
import { Refusal, SetupError } from '../../src/support/errors.js';
import { propertyRuns } from '../harness/tools.js';

/** Runs of `pieces`, with some arbitrary text between. */
function textOf(pieces) {
  const piece = { arbitrary: fc.constantFrom(...pieces), weight: 8 };
  const parts = fc.array(fc.oneof(piece, fc.string({ unit: 'binary', maxLength: 2 })));
  return parts.map((each) => each.join(''));
}

function readsOrRefuses(pieces, read, Refused) {
  const check = (text) => {
    try {
      read(text);
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
    }
  };
  fc.assert(fc.property(textOf(pieces), check), propertyRuns(500));
}

test('a dtmf-relay body gives one key or is refused (property)', () => {
  const read = (text) => {
    const content = Buffer.from(text);
    const { key, durationMs } = relayedKeyIn([{ type: DTMF_RELAY_TYPE, content }]);
    expect([/^[\d*#A-D]$/.test(key), durationMs >= 0]).toEqual([true, true]);
  };
  readsOrRefuses(['Signal=', 'Signal=1', '\nDuration=', '\r\n', ...'15#a -'], read, Refusal);
});

test('a Request-URI gives a service or is refused (property)', () => {
  const read = (text) => expect(routeOf(parseUri(`sip:${text}`))?.key).not.toBe('conf=');
  const pieces = ['conf=', 'annc', '@localhost', ';play=', '[::1]', '%ff', '%3d', ...'@:;=?%1'];
  readsOrRefuses(pieces, read, Refusal);
});

test('a URI list gives clean lines or is refused (property)', () => {
  const read = (text) => {
    for (const entry of readUriList(Buffer.from(text))) expect(entry).toMatch(/^[^#\s]\P{Cc}*$/u);
  };
  readsOrRefuses(['a.wav', '\ufeff', ...'\r\n# <\t\0'], read, Unplayable);
});

test('a host rule is taken or refused at the start (property)', () => {
  const read = (rule) => {
    const policy = new HostPolicy({ allow: [], deny: [rule, '127.0.0.1'] });
    expect(policy.refusal('127.0.0.1', '127.0.0.1')).toBeTruthy();
  };
  readsOrRefuses(['127.0.0.1', '::1', '*.', 'localhost', '/8', ...'/.:[]%-9'], read, SetupError);
});

test('no URL under a mapped prefix climbs out of it (property)', () => {
  const pieces = ['..', '%2e', '%2F', '%ff', 'a', ...'//.\\?#%'];
  const prefixes = fc.constantFrom('http://localhost/a/', 'file:///a/', 'a/');
  const check = (prefix, rest) => {
    expect(pathBelow(locate(prefix), locate(prefix + rest))?.split('/') ?? []).not.toContain('..');
  };
  fc.assert(fc.property(prefixes, textOf(pieces), check), propertyRuns(500));
});

test('no quoted value in a digest header becomes another field (property)', () => {
  const values = fc.array(fc.constantFrom(', nonce=', ...'"\\,=<> aé')).map((all) => all.join(''));
  const check = (username, realm) => {
    const header = `Digest username=${quote(username)}, realm=${quote(realm)},nc=1`;
    expect(parseDigest(header)).toEqual({ username, realm, nc: '1' });
  };
  fc.assert(fc.property(values, values, check), propertyRuns(500));
});
