import { XMLParser, XMLValidator } from 'fast-xml-parser';
import { messageOf } from '../../support/errors.js';
import { decodeText } from '../../support/text.js';
import { excerpt, Fault } from './fault.js';

const MAX_BODY_BYTES = 65_536;
const MAX_ELEMENTS = 1024;
const MAX_DEPTH = 16;
const LONGEST_PARSER_MESSAGE = 160;

/** Names are in lower case and have no namespace prefix. MSCML keeps nothing in text nodes. */
export interface XmlElement {
  name: string;
  attributes: Record<string, string | undefined>;
  children: XmlElement[];
  line: number;
}

/** The parser's form: `{ NAME: children, ':@': attributes }`, or `{ '#text': text }`. */
type ParsedNode = Record<string, unknown> & Record<symbol, { startIndex: number }>;

const METADATA = XMLParser.getMetaDataSymbol() as symbol;
const ATTRIBUTE_PREFIX = '@';
const parser = new XMLParser({
  preserveOrder: true,
  ignoreAttributes: false,
  attributeNamePrefix: ATTRIBUTE_PREFIX,
  ignoreDeclaration: true,
  ignorePiTags: true,
  parseTagValue: false,
  trimValues: false,
  // Its own handling of character references comes only together with HTML's entities.
  processEntities: false,
  captureMetaData: true,
  maxNestedTags: MAX_ELEMENTS,
  jPath: false,
});

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** An `&` that starts no reference stays as it is, as its sender meant in `?a=1&b=2`. */
function attributeValue(raw: string, line: number): string {
  const references = /&(?:(amp|lt|gt|quot|apos)|#(\d+|x[\da-fA-F]+));/g;
  return raw.replace(/[\t\n]/g, ' ').replace(references, (all, name?: string, number?: string) => {
    if (name) return ENTITIES[name];
    const code = Number(`0${number}`);
    if (code > 0 && code <= 0x10ffff) return String.fromCodePoint(code);
    throw new Fault(`${excerpt(all)} is not a character`, line);
  });
}

const PLAIN_DECLARATION = /^<\?xml(?: [a-z]+="[\w.-]*")+ ?\?>/;
const PLAIN_START = /[ \t\n]*<(\/?)([a-z]\w*)/iy;
const PLAIN_ATTRIBUTE = /[ \t\n]+([a-z][\w:]*)="([^"<&\t\n]*)"/iy;
const PLAIN_END = /[ \t\n]*(\/?)>/y;

/**
 * Reads a document of only elements and simple attributes, as most requests are, several times
 * faster than the library. Returns nothing for any other, or for one that has a fault.
 */
function readPlain(text: string, lineAt: (index: number) => number): XmlElement | undefined {
  let at = PLAIN_DECLARATION.exec(text)?.[0].length ?? 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const readElement = (tag: string, depth: number): XmlElement | undefined => {
    const line = lineAt(at);
    const attributes = Object.create(null) as XmlElement['attributes'];
    for (let match; (match = take(PLAIN_ATTRIBUTE));) {
      const name = match[1].toLowerCase();
      if (name in attributes) return undefined;
      attributes[name] = match[2];
    }
    const end = take(PLAIN_END);
    if (!end || depth > MAX_DEPTH) return undefined;
    const element: XmlElement = { name: tag.toLowerCase(), attributes, children: [], line };
    if (end[1]) return element;
    for (let start; (start = take(PLAIN_START));) {
      if (start[1]) return start[2] === tag && text[at++] === '>' ? element : undefined;
      const child = readElement(start[2], depth + 1);
      if (!child) break;
      element.children.push(child);
    }
    return undefined;
  };
  const start = take(PLAIN_START);
  const root = start && !start[1] ? readElement(start[2], 1) : undefined;
  return at === text.length ? root : undefined;
}

function declaredEncoding(content: Buffer): string | undefined {
  return /<\?xml\s[^>]*encoding\s*=\s*["']([\w.:-]+)/.exec(content.toString('latin1', 0, 200))?.[1];
}

/** Returns the line of each index that it is given, in ascending order. */
function lineCounter(text: string, linesBefore = 0): (index: number) => number {
  let line = linesBefore + 1;
  let counted = 0;
  return (index) => {
    for (; counted < index; counted++) if (text.charCodeAt(counted) === 10) line++;
    return line;
  };
}

/** Leaves out the padding around a document, and returns the number of lines that went before it. */
function trimmed(padded: string): { text: string; linesBefore: number } {
  let end = padded.length;
  while (end > 0 && padded.charCodeAt(end - 1) <= 32) end--;
  const text = padded.slice(0, end).trimStart();
  return { text, linesBefore: lineCounter(padded)(end - text.length) - 1 };
}

function parse(text: string, linesBefore: number): ParsedNode[] {
  const refuse = (cause: string, line: number): never => {
    const detail = excerpt(cause, LONGEST_PARSER_MESSAGE);
    throw new Fault(`The body is not well-formed XML: ${detail}`, linesBefore + line);
  };
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) {
    // With several elements open, the validator prints a bare list of them.
    const cutShort = verdict.err.msg.startsWith("Invalid '[");
    if (cutShort) refuse('it ends before its elements are closed', lineCounter(text)(text.length));
    refuse(verdict.err.msg, verdict.err.line);
  }
  try {
    return parser.parse(text) as ParsedNode[];
  } catch (error) {
    return refuse(messageOf(error), 1);
  }
}

function elementsOf(document: ParsedNode[], lineAt: (index: number) => number): XmlElement[] {
  const convert = (nodes: ParsedNode[], depth: number): XmlElement[] => {
    const elements: XmlElement[] = [];
    for (const node of nodes) {
      const tag = Object.keys(node)[0];
      if (!Array.isArray(node[tag])) continue;
      const line = lineAt(node[METADATA].startIndex);
      if (depth > MAX_DEPTH) throw new Fault(`Elements nest more than ${MAX_DEPTH} deep`, line);
      const attributes = Object.create(null) as XmlElement['attributes'];
      for (const [key, raw] of Object.entries((node[':@'] ?? {}) as Record<string, string>)) {
        attributes[key.slice(ATTRIBUTE_PREFIX.length).toLowerCase()] = attributeValue(raw, line);
      }
      const name = tag.slice(tag.indexOf(':') + 1).toLowerCase();
      const children = convert(node[tag] as ParsedNode[], depth + 1);
      elements.push({ name, attributes, children, line });
    }
    return elements;
  };
  return convert(document, 1);
}

/** The root element of a body in any common encoding. Throws a `Fault`. */
export function readXml(content: Buffer, charset?: string): XmlElement {
  if (content.length > MAX_BODY_BYTES) {
    throw new Fault(`The body has ${content.length} bytes; the limit is ${MAX_BODY_BYTES}`, 1);
  }
  // A C string's terminator is one byte even after UTF-16, where it would be half a character.
  const terminated = content.length % 2 === 1 && content.at(-1) === 0;
  const bytes = terminated ? content.subarray(0, -1) : content;
  const decoded = decodeText(bytes, charset ?? declaredEncoding(content));
  const { text, linesBefore } = trimmed(decoded.replace(/\r\n?/g, '\n'));
  const lineAt = lineCounter(text, linesBefore);
  const doctype = text.search(/<!DOCTYPE/i);
  if (doctype >= 0) throw new Fault('A DOCTYPE is not allowed', lineAt(doctype));
  // Counted before parsing, so that a flood of elements is refused at little cost.
  if (text.split(/<[^/!?]/, MAX_ELEMENTS + 2).length - 1 > MAX_ELEMENTS) {
    throw new Fault(`The body has more than ${MAX_ELEMENTS} elements`, 1);
  }
  const plain = readPlain(text, lineCounter(text, linesBefore));
  if (plain) return plain;
  const roots = elementsOf(parse(text, linesBefore), lineAt);
  if (roots.length !== 1)
    throw new Fault('The body must have one root element', roots[1]?.line ?? 1);
  return roots[0];
}

export function childOf(parent: XmlElement | undefined, name: string): XmlElement | undefined {
  return parent?.children.find((child) => child.name === name);
}
