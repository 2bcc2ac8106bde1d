import { type Command, Option } from 'commander';
import { readConfigFile } from '../server/config-file.js';
import { type Config, resolveConfig, type Setting, SETTINGS } from '../server/config.js';

export type Flags = Record<string, string | string[] | boolean | undefined>;

const YES_OR_NO = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

export function flagOf(key: string): string {
  return `--${key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function variableOf(key: string): string {
  return `MSCMLD_${key.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

export function addSettings(command: Command): Command {
  command.option('--config <FILE>', 'JSON file of settings');
  for (const [key, setting] of Object.entries(SETTINGS)) {
    const value = setting['x-value'] ? ` <${setting['x-value']}>` : '';
    const shown = setting.type === 'boolean' ? '' : [setting.default].flat().join(',');
    const notes = [setting.type === 'array' && 'repeatable', shown && `default: ${shown}`];
    const note = notes.filter(Boolean).join('; ');
    const option = new Option(flagOf(key) + value, setting.description + (note && ` (${note})`));
    if (setting.type === 'array') {
      option.argParser((next: string, earlier: string[] = []) => [...earlier, next]);
    }
    command.addOption(option);
  }
  return command;
}

/**
 * Converts text to the setting's type. Text that doesn't fit is kept, so that validation reports
 * it.
 */
function typed(given: string | string[] | boolean, setting: Setting): unknown {
  if (typeof given === 'boolean') return given;
  if (setting.type === 'array') {
    // A path or password given by flag may contain a comma, so it isn't split. A variable always
    // is, since it can't be repeated.
    if (Array.isArray(given) && /(DIR|PASSWORD)$/.test(setting['x-value'] ?? '')) return given;
    return [given].flat().flatMap((text) => text.split(',').map((each) => each.trim()));
  }
  const text = String(given);
  if (setting.type === 'boolean') return YES_OR_NO.get(text.trim().toLowerCase()) ?? text;
  return setting.type === 'integer' && /^\s*-?\d+\s*$/.test(text) ? Number(text) : text;
}

function valuesFrom(lookUp: (key: string) => Flags[string]): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const [key, setting] of Object.entries(SETTINGS)) {
    const given = lookUp(key);
    if (given !== undefined) values[key] = typed(given, setting);
  }
  return values;
}

/** Flags win over variables, and variables over the file. An empty variable counts as unset. */
export function readSettings(flags: Flags, environment: NodeJS.ProcessEnv): Config {
  const file = flags.config ?? environment.MSCMLD_CONFIG;
  return resolveConfig(
    ...(file ? [readConfigFile(String(file))] : []),
    { values: valuesFrom((key) => environment[variableOf(key)] || undefined), nameOf: variableOf },
    { values: valuesFrom((key) => flags[key]), nameOf: flagOf },
  );
}
