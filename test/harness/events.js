import { readFileSync } from 'node:fs';
import { Ajv } from 'ajv';
import { expect } from 'vitest';

export const EVENT_SCHEMA = JSON.parse(
  readFileSync(new URL('../../schema/events.json', import.meta.url)),
);

/** The published schema lets unknown fields pass. This one doesn't, so none goes undescribed. */
function closed(schema) {
  const copy = structuredClone(schema);
  const close = (object) => {
    if (!object.properties) return;
    object.additionalProperties = false;
    Object.values(object.properties).forEach(close);
  };
  for (const definition of Object.values(copy.definitions)) {
    Object.assign(definition.properties, copy.properties.data.properties);
    close(definition);
  }
  copy.properties.type.enum = Object.keys(copy.definitions).map((name) => `mscmld.${name}`);
  return copy;
}

const checks = [EVENT_SCHEMA, closed(EVENT_SCHEMA)].map((schema) => new Ajv().compile(schema));

export function validated(event) {
  for (const check of checks) {
    check(event);
    expect(check.errors, JSON.stringify(event)).toBeNull();
  }
  return event;
}

export function eventsIn(path) {
  const lines = readFileSync(path, 'utf8').split('\n').slice(0, -1);
  return lines.map((line) => validated(JSON.parse(line)));
}
