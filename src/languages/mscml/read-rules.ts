// What <playcollect> listens for: RFC 5022 6.4.2 to 6.4.5.
import type { SpecialKey } from '../../operations/collect/collector.js';
import { compileH248Map, compileMgcpMap } from '../digit-grammars/digit-map.js';
import { compileDregex } from '../digit-grammars/dregex.js';
import { MAX_POSITIONS, type Grammar, type GrammarRules } from '../digit-grammars/grammar.js';
import { GrammarError } from '../digit-grammars/scanner.js';
import { excerpt, Fault } from './fault.js';
import { keyOf, millisecondsOf, numberOf } from './values.js';
import { childOf, type XmlElement } from './xml.js';

const COMPILERS: Record<string, (text: string, name?: string) => Grammar> = {
  regex: compileDregex,
  mgcpdigitmap: compileMgcpMap,
  megacodigitmap: compileH248Map,
};

/** Deployed clients also write a digit map as `<regex type="mgcpdigitmap">`. */
const notationOf = (element: XmlElement): string => element.attributes.type ?? element.name;

function compile(element: XmlElement): Grammar {
  const { value = '', name } = element.attributes;
  try {
    return COMPILERS[notationOf(element)](value, name);
  } catch (error) {
    if (!(error instanceof GrammarError)) throw error;
    throw new Fault(`<${element.name}> value "${excerpt(value)}": ${error.message}`, element.line);
  }
}

function readGrammars(request: XmlElement): Grammar[] {
  const pattern = childOf(request, 'pattern');
  if (pattern?.children.length === 0) {
    throw new Fault('<pattern> needs a <regex>, <mgcpdigitmap> or <megacodigitmap>', pattern.line);
  }
  const elements = request.children.flatMap((child) => {
    if (child === pattern) return child.children;
    return child.name === 'regex' ? [child] : [];
  });
  if (elements.length > 0 && 'maxdigits' in request.attributes) {
    throw new Fault('<playcollect> can have maxdigits or a grammar, but not both', request.line);
  }
  if (elements.length > 1 && elements.some((element) => notationOf(element) !== 'regex')) {
    throw new Fault("<playcollect> can't have another grammar with a digit map", elements[1].line);
  }
  let size = 0;
  return elements.map((element) => {
    const grammar = compile(element);
    size += grammar.positions.length;
    if (size <= MAX_POSITIONS) return grammar;
    const text = `The grammars of <playcollect> pass the limit of ${MAX_POSITIONS} positions`;
    throw new Fault(text, element.line);
  });
}

/** A default is dropped when the request gives its key to the other role. */
function specialKey(
  own: string | undefined,
  usual: string,
  other?: string,
): SpecialKey | undefined {
  if (own === undefined) return other === usual ? undefined : { key: usual, explicit: false };
  const key = keyOf(own);
  return key ? { key, explicit: true } : undefined;
}

export function refuseSharedKey(request: XmlElement, first: string, second: string): void {
  const { attributes, name, line } = request;
  if (attributes[first] && attributes[first] === attributes[second]) {
    throw new Fault(`<${name}> ${first} and ${second} must be different keys`, line);
  }
}

export function readRules(request: XmlElement): GrammarRules {
  const { attributes } = request;
  refuseSharedKey(request, 'returnkey', 'escapekey');
  const interDigitMs = millisecondsOf(attributes.interdigittimer) ?? 2000;
  return {
    grammars: readGrammars(request),
    maxDigits: numberOf(attributes.maxdigits),
    returnKey: specialKey(attributes.returnkey, '#', attributes.escapekey),
    escapeKey: specialKey(attributes.escapekey, '*', attributes.returnkey),
    firstDigitMs: millisecondsOf(attributes.firstdigittimer) ?? 5000,
    interDigitMs,
    criticalMs: millisecondsOf(attributes.interdigitcriticaltimer) ?? interDigitMs,
    extraDigitMs: millisecondsOf(attributes.extradigittimer) ?? 1000,
  };
}
