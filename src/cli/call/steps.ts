import type { Clip } from '../../media/codecs/clip.js';
import { KEYS } from '../../support/keys.js';
import { loadClip } from '../audio-files.js';
import { wrongUsage } from '../exit.js';
import { readFlagFile } from '../files.js';
import { attribute, documentOf, xmlText } from '../mscml-text.js';
import type { GivenStep } from './flags.js';
import { unusable } from './media.js';

const UNITS_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

export type CallStep =
  | { kind: 'request'; mscml: string }
  | { kind: 'press'; keys: string }
  | { kind: 'say'; file: string; sound: Clip }
  | { kind: 'pause'; durationMs: number }
  | { kind: 'response' | 'bye' };

/** A unit is required: a bare number is milliseconds in MSCML, and seconds in most commands. */
export function durationMsOf(flag: string, text: string, others = ''): number {
  const match = /^(\d+(?:\.\d+)?|\.\d+)(ms|s|m|h)$/.exec(text.trim().toLowerCase());
  if (match) return Number(match[1]) * UNITS_MS[match[2]];
  throw wrongUsage(`--${flag} takes ${others}a time such as 500ms, 2s or 5m, not "${text}"`);
}

/** A whole MSCML document, from inline XML or a file name. */
export async function mscmlOf(flag: string, given: string): Promise<string> {
  const bytes = given.trimStart().startsWith('<')
    ? Buffer.from(given)
    : await readFlagFile(flag, given);
  const xml = xmlText(bytes).trim();
  if (!xml.startsWith('<')) throw wrongUsage(`--${flag} needs XML, and ${given} holds none`);
  return `<?xml version="1.0" encoding="utf-8"?>\r\n${documentOf(xml)}\r\n`;
}

function keysOf(text: string): string {
  const keys = text.toUpperCase().replace(/\s/g, '');
  if (keys !== '' && [...keys].every((key) => KEYS.includes(key))) return keys;
  // The text may be a PIN, so it isn't quoted.
  throw wrongUsage('--press takes the keys 0-9, *, # and A-D');
}

function waitOf(until: string): CallStep {
  const word = until.toLowerCase() || 'response';
  if (word === 'response' || word === 'bye') return { kind: word };
  return { kind: 'pause', durationMs: durationMsOf('wait', until, '"response", "bye" or ') };
}

/** Reads every file and checks every value, so that a mistake shows before the call is made. */
export async function readSteps(given: GivenStep[]): Promise<CallStep[]> {
  const steps: CallStep[] = [];
  const prompts: string[] = [];
  const ask = async (name: string, urls: string[], attributes = ''): Promise<void> => {
    // Without stoponerror, a missing prompt would be reported as success.
    const audio = urls.map((url) => `<audio${attribute('url', url)}/>`).join('');
    const xml = `<${name}${attributes}${audio ? `><prompt stoponerror="yes">${audio}</prompt></${name}>` : '/>'}`;
    steps.push({ kind: 'response' }, { kind: 'request', mscml: await mscmlOf(name, xml) });
  };
  for (const { flag, value } of given) {
    switch (flag) {
      case 'prompt':
        prompts.push(value);
        break;
      case 'play':
        await ask('play', [value]);
        break;
      case 'collect':
        await ask('playcollect', prompts.splice(0));
        break;
      case 'record':
        await ask('playrecord', prompts.splice(0), attribute('recurl', value));
        break;
      case 'send':
      case 'send-now':
        if (flag === 'send') steps.push({ kind: 'response' });
        steps.push({ kind: 'request', mscml: await mscmlOf(flag, value) });
        break;
      case 'press':
        steps.push({ kind: 'press', keys: keysOf(value) });
        break;
      case 'say':
        steps.push({
          kind: 'say',
          file: value,
          sound: await loadClip(value).catch(unusable('say', value)),
        });
        break;
      case 'wait':
        steps.push(waitOf(value));
    }
  }
  if (prompts.length > 0) throw wrongUsage('--prompt needs a --collect or --record after it');
  return steps;
}
