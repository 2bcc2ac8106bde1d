import { createWriteStream, fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import { isatty } from 'node:tty';
import pino from 'pino';
import type { Config } from '../server/config.js';
import type { Log } from '../support/log.js';
import { TurnBatch } from '../support/turn-batch.js';
import { type LogEntry, readableLine } from './log-line.js';
import { escapeControls, painter } from './terminal.js';

// Log lines are dropped rather than kept without bound when nobody reads them.
const MAX_UNWRITTEN_BYTES = 16 * 2 ** 20;

/** `process.stdout` blocks on a file or a terminal, so those get an asynchronous stream instead. */
function standardOutput(): Writable {
  const stats = fstatSync(1);
  if (stats.isFIFO() || stats.isSocket()) return process.stdout;
  return createWriteStream('', { fd: 1, autoClose: false });
}

/**
 * Logs to standard output: readable lines on a terminal, otherwise JSON. A write failure doesn't
 * affect calls.
 */
export function createLog(level: Config['logLevel']): Log {
  const output = standardOutput();
  const isTerminal = isatty(1);
  const paint = painter(isTerminal, process.env);
  // JSON is escaped too: it leaves some control characters as they are, and may be piped to a
  // terminal.
  const format = (json: string): string =>
    isTerminal ? readableLine(JSON.parse(json) as LogEntry, paint) : escapeControls(json.trimEnd());
  let broken = false;
  output.on('error', (error) => {
    if (!broken) console.error(`mscmld: logging has stopped: ${error.message}`);
    broken = true;
  });
  const lines = new TurnBatch<string>((batch) => {
    if (broken || output.writableLength >= MAX_UNWRITTEN_BYTES) return;
    output.write(`${batch.map(format).join('\n')}\n`);
  });
  process.once('exit', lines.flush);
  const write = (line: string): void => lines.add(line);
  const formatters = { level: (label: string) => ({ level: label }) };
  const timestamp = pino.stdTimeFunctions.isoTime;
  return pino({ level, base: null, formatters, timestamp }, { write });
}
