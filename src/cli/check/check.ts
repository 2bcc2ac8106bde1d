import { declaredFormatOf, type Encoding, isUriList } from '../../content/media-types.js';
import { Unplayable } from '../../content/unplayable.js';
import { decodeText } from '../../support/text.js';
import { EXIT } from '../exit.js';
import { causeOf, readUpTo } from '../files.js';
import { PROMPT_LIMITS } from '../prompt-limits.js';
import { escapeControls, type Output } from '../terminal.js';
import type { Finding } from './finding.js';

const COLOURS = { ok: 'green', warning: 'yellow', error: 'red' } as const;
const SNIFFED_BYTES = 512;

export interface CheckFlags {
  encoding?: Encoding;
  strict?: boolean;
}

function isXml(bytes: Buffer, name: string): boolean {
  if (/\.(xml|mscml)$/i.test(name)) return true;
  const start = decodeText(bytes.subarray(0, SNIFFED_BYTES));
  return (
    !declaredFormatOf({ name }) && /^\s*<(\?xml|!--|!doctype|[a-z][\w:.-]{3,}[\s/>])/i.test(start)
  );
}

function isTiff(bytes: Buffer, name: string): boolean {
  return /\.tiff?$/i.test(name) || ['II*\0', 'MM\0*'].includes(bytes.toString('latin1', 0, 4));
}

async function findingsOf(name: string, { encoding }: CheckFlags): Promise<Finding[]> {
  let bytes: Buffer;
  try {
    bytes = await readUpTo(name, PROMPT_LIMITS.mib);
  } catch (error) {
    return [{ kind: 'error', text: `Can't read it: ${causeOf(error)}` }];
  }
  try {
    if (isUriList({ name })) return await (await import('./uri-list.js')).checkUriList(bytes, name);
    if (isTiff(bytes, name)) return (await import('./document.js')).checkDocument(bytes);
    if (isXml(bytes, name)) return (await import('./mscml.js')).checkMscml(bytes);
    return await (await import('./prompt.js')).checkPrompt(bytes, { name, encoding });
  } catch (error) {
    if (!(error instanceof Unplayable)) throw error;
    return [{ kind: 'error', text: `The file ${error.message}` }];
  }
}

/** Reports on every file, in the form that editors read, and returns the exit code. */
export async function check(files: string[], flags: CheckFlags, output: Output): Promise<number> {
  let exitCode = EXIT.ok;
  for (const file of files) {
    const findings = await findingsOf(file, flags);
    const fails = findings.some(({ kind }) => (flags.strict ? kind !== 'ok' : kind === 'error'));
    if (fails) exitCode = EXIT.failed;
    for (const { kind, line, text } of findings) {
      if (fails && kind === 'ok') continue;
      const place = escapeControls(line ? `${file}:${line}` : file);
      output.print(`${place}: ${output.paint(COLOURS[kind], kind)}: ${escapeControls(text)}`);
    }
  }
  return exitCode;
}
