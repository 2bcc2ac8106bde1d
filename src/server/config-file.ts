import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { messageOf, SetupError } from '../support/errors.js';
import { decodeText } from '../support/text.js';
import { type ConfigSource, pairOf, SETTINGS } from './config.js';

function parse(file: string): unknown {
  let text: string;
  try {
    text = decodeText(readFileSync(file));
  } catch (error) {
    throw new SetupError(`The config file ${file} can't be read: ${messageOf(error)}`);
  }
  try {
    return JSON.parse(text.trim());
  } catch (error) {
    const position = /at position (\d+)/.exec(messageOf(error));
    const before = text.slice(0, text.search(/\S|$/) + Number(position?.[1]));
    const place = position ? ` on line ${before.split('\n').length}` : '';
    const cause = messageOf(error).replace(/ in JSON at position.*|, \.*".*/s, '');
    const hint = /^[ \t]*(\/[/*]|#)/m.test(text) ? ' (JSON has no comments)' : '';
    throw new SetupError(`The config file ${file} is not valid JSON${place}: ${cause}${hint}`);
  }
}

/** Paths in a file are relative to it, so that it means the same from any working directory. */
function resolvePaths(value: unknown, placeholder: string, directory: string): unknown {
  if (Array.isArray(value)) return value.map((each) => resolvePaths(each, placeholder, directory));
  if (typeof value !== 'string' || value === '' || !/(DIR|FILE)$/.test(placeholder)) return value;
  if (!placeholder.includes('=')) return resolve(directory, value);
  const [name, path] = pairOf(value);
  return value.includes('=') && path !== '' ? `${name}=${resolve(directory, path)}` : value;
}

export function readConfigFile(file: string): ConfigSource {
  const content = parse(file);
  if (typeof content !== 'object' || content === null || Array.isArray(content)) {
    throw new SetupError(`The config file ${file} must hold a JSON object`);
  }
  const entries = Object.entries(content)
    .filter(([key]) => key !== '$schema')
    .map(([key, value]): [string, unknown] => {
      const setting = Object.hasOwn(SETTINGS, key) ? SETTINGS[key] : undefined;
      const listed: unknown =
        setting?.type === 'array' && typeof value === 'string' ? [value] : value;
      return [key, resolvePaths(listed, setting?.['x-value'] ?? '', dirname(file))];
    });
  return { values: Object.fromEntries(entries), nameOf: (key) => `"${key}" in ${file}` };
}
