import { abridged } from './text.js';

type Write = (fields: object, message: string) => void;

/** The part of pino that the code uses. Text from peers goes in `fields`, never in `message`. */
export interface Log {
  trace: Write;
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
  child(fields: Record<string, unknown>): Log;
}

const ignore: Write = () => undefined;

export const SILENT_LOG: Log = {
  trace: ignore,
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  child: () => SILENT_LOG,
};

const LONGEST_FIELD = 1024;
const LONGEST_RATE_LIMITED_FIELD = 200;
const RATE_LIMIT_MS = 1000;

type Filter = (fields: object, message: string) => object | undefined;

/** Passes each line's fields through `filter`, which drops the line by returning nothing. */
class FilteredLog implements Log {
  constructor(
    private readonly log: Log,
    private readonly longest: number,
    private readonly filter: Filter,
  ) {}

  trace(fields: object, message: string): void {
    this.write('trace', fields, message);
  }

  debug(fields: object, message: string): void {
    this.write('debug', fields, message);
  }

  info(fields: object, message: string): void {
    this.write('info', fields, message);
  }

  warn(fields: object, message: string): void {
    this.write('warn', fields, message);
  }

  error(fields: object, message: string): void {
    this.write('error', fields, message);
  }

  child(fields: Record<string, unknown>): Log {
    const { log, longest, filter } = this;
    return new FilteredLog(log.child(abridged(fields, longest)), longest, filter);
  }

  private write(level: Exclude<keyof Log, 'child'>, fields: object, message: string): void {
    const kept = this.filter(fields, message);
    if (kept) this.log[level](abridged(kept, this.longest), message);
  }
}

/** Wraps a log so that long fields are truncated. */
export function abridging(log: Log): Log {
  return new FilteredLog(log, LONGEST_FIELD, (fields) => fields);
}

/**
 * For lines that any peer can cause, so that it can't fill the disk. Each message is written at
 * most once a second, and its `unreported` counts those left out since the last.
 */
export function rateLimited(log: Log): Log {
  const written = new Map<string, { atMs: number; unreported: number }>();
  return new FilteredLog(log, LONGEST_RATE_LIMITED_FIELD, (fields, message) => {
    const atMs = performance.now();
    const last = written.get(message);
    if (last && atMs - last.atMs < RATE_LIMIT_MS) return void last.unreported++;
    written.set(message, { atMs, unreported: 0 });
    return { ...fields, unreported: last?.unreported ?? 0 };
  });
}
