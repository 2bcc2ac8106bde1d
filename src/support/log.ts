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
