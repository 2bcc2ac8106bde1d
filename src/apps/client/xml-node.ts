import { choiceOf } from '../../languages/mscml/fault.js';
import { document, element, MSCML_TYPE } from '../../languages/mscml/write.js';
import type { Body } from '../../sip/types.js';

type Attributes = Record<string, string | undefined>;

export interface Node {
  name: string;
  attributes: Attributes;
  children: Node[];
}

export function node<Name extends string>(
  name: Name,
  attributes: Attributes = {},
  children: (Node | undefined)[] = [],
): Node & { name: Name } {
  return { name, attributes, children: children.filter((child) => child !== undefined) };
}

function textOf(option: string, value: unknown): string {
  if (typeof value === 'boolean') return value ? 'yes' : 'no';
  if (typeof value === 'string') return value;
  if (value === Infinity) return 'infinite';
  if (typeof value !== 'number' || !Number.isFinite(value)) {
    throw new TypeError(`The option ${option} can't be ${String(value)}`);
  }
  return option.endsWith('Ms') ? `${Math.round(value)}ms` : String(value);
}

/**
 * `names` maps each option to its attribute, or to null if it is written elsewhere. An unknown
 * option throws, since in JavaScript a misspelt one would silently do nothing.
 */
export function attributesOf<Options extends object>(
  options: Options,
  names: Record<keyof Options & string, string | null>,
): Attributes {
  if (typeof options !== 'object')
    throw new TypeError(`Options must be an object, not a ${typeof options}`);
  const attributes: Attributes = {};
  for (const [option, value] of Object.entries(options)) {
    if (!Object.hasOwn(names, option)) {
      throw new TypeError(`"${option}" is not one of the options ${choiceOf(Object.keys(names))}`);
    }
    const name = names[option as keyof typeof names];
    if (name !== null && value !== undefined) attributes[name] = textOf(option, value);
  }
  return attributes;
}

function xmlOf({ name, attributes, children }: Node): string {
  return element(name, attributes, children.map(xmlOf));
}

export function requestBody(request: Node): Body {
  return {
    type: MSCML_TYPE,
    content: Buffer.from(document(xmlOf(node('request', {}, [request])))),
  };
}
