import { decodeText } from '../support/text.js';

const PROLOG = /^(\s*)<\?xml\s[^>]*>/;
const ENTITIES: Record<string, string | undefined> = { '&': '&amp;', '<': '&lt;', '"': '&quot;' };

/** Decodes XML in any encoding. The declaration is blanked out, so line numbers stay the same. */
export function xmlText(bytes: Buffer): string {
  const declared = /<\?xml\s[^>]*encoding\s*=\s*["']([\w.:-]+)/.exec(
    bytes.toString('latin1', 0, 200),
  );
  return decodeText(bytes, declared?.[1]).replace(PROLOG, (all) => all.replace(/[^\r\n]/g, ''));
}

/** The root element's name, in lower case and without a namespace prefix. */
function rootName(xml: string): string | undefined {
  const start = /<(?:[\w.-]+:)?([\w.-]+)/.exec(xml.replace(/<!--[^]*?(-->|$)/g, ''));
  return start?.[1].toLowerCase();
}

/** Whether it is a request such as `<stop/>`, with no `<MediaServerControl>` around it. */
export function isBareRequest(xml: string): boolean {
  return /^(play|stop$|configure_|managecontent$|fax)/.test(rootName(xml) ?? '');
}

/**
 * Wraps a bare request in a document. It adds no line, so line numbers in errors match the file.
 */
export function documentOf(xml: string): string {
  if (rootName(xml) === 'mediaservercontrol') return xml;
  return `<MediaServerControl version="1.0"><request>${xml}</request></MediaServerControl>`;
}

export function attribute(name: string, value: string): string {
  const escaped = (character: string): string =>
    ENTITIES[character] ?? `&#${character.charCodeAt(0)};`;
  return ` ${name}="${value.replace(/[&<"\t\r\n]/g, escaped)}"`;
}
