// Attribute values that have passed the schema, as typed values. Absent stays absent.
import { Fault } from './fault.js';
import type { XmlElement } from './xml.js';

type Text = string | undefined;

export function flagOf(text: Text): boolean | undefined {
  return text === undefined ? undefined : ['yes', 'true', '1'].includes(text);
}

/** Leaves out any unit. */
export function numberOf(text: Text): number | undefined {
  if (text === undefined) return undefined;
  return text === 'infinite' ? Infinity : parseFloat(text);
}

/** RFC 5022 4.2.1. */
export function millisecondsOf(text: Text): number | undefined {
  if (text === undefined) return undefined;
  if (text === 'immediate') return 0;
  if (text === 'infinite') return Infinity;
  return Math.round(parseFloat(text) * (text.endsWith('s') && !text.endsWith('ms') ? 1000 : 1));
}

/** An empty attribute names no key. */
export function keyOf(text: Text): string | undefined {
  return text?.toUpperCase() || undefined;
}

/** An empty attribute names nothing. */
export function trimmedOf(text: Text): string | undefined {
  return text?.trim() || undefined;
}

export function requiredUrl(element: XmlElement, attribute: string): string {
  const url = trimmedOf(element.attributes[attribute]);
  if (url) return url;
  throw new Fault(`<${element.name}> needs a URL in the attribute ${attribute}`, element.line);
}

export function schemeOf(url: string): string | undefined {
  return /^([a-z][a-z\d+.-]*):/i.exec(url)?.[1].toLowerCase();
}
