import { createWriteStream, fstatSync } from 'node:fs';
import type { Writable } from 'node:stream';
import pino from 'pino';
import type { Config } from '../server/config.js';
import type { Log } from '../support/log.js';

// Log lines are dropped rather than kept without bound when nobody reads them.
const MOST_UNWRITTEN_BYTES = 16 * 2 ** 20;

/** `process.stdout` never blocks on a pipe or a socket, but does on a file or a terminal. */
function standardOutput(): Writable {
  const stats = fstatSync(1);
  if (stats.isFIFO() || stats.isSocket()) return process.stdout;
  return createWriteStream('', { fd: 1, autoClose: false });
}

/** JSON lines on standard output. Calls go on whatever becomes of it. */
export function createLog(level: Config['logLevel']): Log {
  const output = standardOutput();
  let broken = false;
  output.on('error', (error) => {
    if (!broken) console.error(`mscmld: logging has stopped: ${error.message}`);
    broken = true;
  });
  const write = (line: string): void => {
    if (!broken && output.writableLength < MOST_UNWRITTEN_BYTES) output.write(line);
  };
  const formatters = { level: (label: string) => ({ level: label }) };
  const timestamp = pino.stdTimeFunctions.isoTime;
  return pino({ level, base: null, formatters, timestamp }, { write });
}
