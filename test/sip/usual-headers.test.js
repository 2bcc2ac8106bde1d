import fc from 'fast-check';
import { expect, test } from 'vitest';
import { tagOf } from '../../src/sip/message/message.js';
import { parseParameterized } from '../../src/sip/message/syntax.js';
import { parseVia } from '../../src/sip/message/via.js';
import { propertyRuns } from '../harness/tools.js';

const joined = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 5 }).map((all) => all.join(''));

test('the shortcut for a usual address finds the tag that the parser does (property)', () => {
  const start = joined('A ', '"', '<', '>', '<sip:a@b>', '<sip:a;tag=u>', ';tag=1');
  fc.assert(
    fc.property(start, joined(';tag=x', ';tag=Y.2', ';lr', '"'), (address, parameters) => {
      const text = address + parameters;
      expect(tagOf(text)).toBe(parseParameterized(text).parameters.get('tag') ?? '');
    }),
    propertyRuns(2000),
  );
});

test('the shortcut for a usual Via reads what the parser does (property)', () => {
  const sentBy = fc.constantFrom('Host', '127.0.0.1:5060', 'a:0', 'a:b', '[::1]:5');
  fc.assert(
    fc.property(sentBy, joined(';rport', ';branch=z9-A', ';rport=1'), (host, parameters) => {
      const text = `SIP/2.0/UDP ${host}${parameters}`;
      const parsed = parseVia(`${text};other`);
      expect(parseVia(text)).toEqual(parsed && { ...parsed, text });
    }),
    propertyRuns(500),
  );
});
