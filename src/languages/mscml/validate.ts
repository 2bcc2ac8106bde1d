import { Ajv, type ErrorObject } from 'ajv';
import { packageJson } from '../../support/package-files.js';
import { choiceOf, excerpt, Fault } from './fault.js';
import type { XmlElement } from './xml.js';

const MAX_IGNORED_LISTED = 20;

/** The keywords of schema/mscml-request.json that are read here as well as by ajv. */
interface Schema {
  $ref?: string;
  description?: string;
  properties?: Record<string, Schema>;
  items?: Schema;
  enum?: string[];
  pattern?: string;
}

const SCHEMA = packageJson<Schema & { definitions: Record<string, Schema> }>(
  'schema/mscml-request.json',
);
const matchesSchema = new Ajv({ verbose: true }).compile(SCHEMA);

function resolve(schema: Schema): Schema {
  return schema.$ref ? SCHEMA.definitions[schema.$ref.slice('#/definitions/'.length)] : schema;
}

function memberOf({ properties = {} }: Schema, name: string): Schema | undefined {
  return Object.hasOwn(properties, name) ? resolve(properties[name]) : undefined;
}

function unknownChild(parent: XmlElement, { properties = {} }: Schema, child: XmlElement): Fault {
  const known = Object.keys(properties).filter((name) => properties[name].items);
  const allowed = choiceOf(known.map((name) => `<${name}>`)) || 'no elements';
  const text = `<${parent.name}> can't hold <${excerpt(child.name)}>; it takes ${allowed}`;
  return new Fault(text, child.line);
}

/** The element in the schema's JSON form. Its attributes are left as the schema sees them. */
function toJson(element: XmlElement, schema: Schema, ignored: Set<string>): object {
  const json: Record<string, string | object[]> = {};
  const { attributes } = element;
  for (const [name, value = ''] of Object.entries(attributes)) {
    const member = memberOf(schema, name);
    if (member && !member.items) {
      const isKeyword = member.enum ?? member.pattern;
      json[name] = attributes[name] = isKeyword ? value.trim().toLowerCase() : value;
      continue;
    }
    delete attributes[name];
    if (!/^(xmlns$|xmlns:|xsi:)/.test(name) && ignored.size < MAX_IGNORED_LISTED) {
      ignored.add(`${element.name}@${excerpt(name)}`);
    }
  }
  for (const child of element.children) {
    const items = memberOf(schema, child.name)?.items;
    if (!items) throw unknownChild(element, schema, child);
    ((json[child.name] ??= []) as object[]).push(toJson(child, resolve(items), ignored));
  }
  return json;
}

/** `<element> attribute must be ALLOWED, not "VALUE"`. */
export function wrongValue(element: XmlElement, attribute: string, allowed: string): Fault {
  const value = excerpt(element.attributes[attribute] ?? '');
  return new Fault(
    `<${element.name}> ${attribute} must be ${allowed}, not "${value}"`,
    element.line,
  );
}

function explain(request: XmlElement, error: ErrorObject): Fault {
  // The path is pairs of a child's name and index, and then perhaps the name of a member.
  const path = error.instancePath.split('/').slice(1);
  let element = request;
  const named = (name: string): XmlElement[] => element.children.filter((it) => it.name === name);
  for (; path.length > 1; path.splice(0, 2)) element = named(path[0])[Number(path[1])];
  const [member] = path;
  if (error.keyword === 'required') {
    const { missingProperty } = error.params as { missingProperty: string };
    return new Fault(`<${element.name}> needs the attribute ${missingProperty}`, element.line);
  }
  if (error.keyword === 'maxItems') {
    return new Fault(`<${element.name}> can hold only one <${member}>`, named(member)[1].line);
  }
  const schema = error.parentSchema as Schema;
  return wrongValue(element, member, schema.description ?? choiceOf(schema.enum ?? []));
}

/**
 * Checks a `<request>` element against the schema, and throws a `Fault`. It puts keywords in lower
 * case and removes unknown attributes, which it returns as `element@attribute`.
 */
export function validateRequest(request: XmlElement): string[] {
  const ignored = new Set<string>();
  matchesSchema(toJson(request, SCHEMA, ignored));
  const error = matchesSchema.errors?.[0];
  if (error) throw explain(request, error);
  return [...ignored];
}
