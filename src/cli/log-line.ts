import { type Colour, escapeControls, type Paint } from './terminal.js';

const LEVEL_COLOURS: Record<string, Colour | undefined> = {
  info: 'green',
  warn: 'yellow',
  error: 'red',
};
const MESSAGE_WIDTH = 24;

export interface LogEntry {
  time: string;
  level: string;
  msg: string;
  callId?: string;
  err?: { stack?: unknown };
}

/** Quoted unless it is one word, so that a peer's text can't pass for another field. */
function shown(value: unknown): string {
  const isWord = typeof value === 'string' && /^[^\s"=]+$/.test(value);
  return escapeControls(isWord ? value : JSON.stringify(value));
}

function localTime(iso: string): string {
  const date = new Date(iso);
  return `${date.toTimeString().slice(0, 8)}.${String(date.getMilliseconds()).padStart(3, '0')}`;
}

/** Time, level, message, Call-ID and fields. Only an error's stack takes further lines. */
export function readableLine(entry: LogEntry, paint: Paint): string {
  const { time, level, msg, callId, err, ...rest } = entry;
  const stack = typeof err?.stack === 'string' ? err.stack.split('\n') : [];
  const fields = Object.entries(stack.length > 0 || err === undefined ? rest : { ...rest, err });
  const line = [
    paint('dim', localTime(time)),
    paint(LEVEL_COLOURS[level] ?? 'dim', level.toUpperCase().padEnd(5)),
    escapeControls(msg).padEnd(MESSAGE_WIDTH),
    ...(callId ? [paint('cyan', `[${shown(callId)}]`)] : []),
    ...fields.map(([name, value]) => paint('dim', `${escapeControls(name)}=`) + shown(value)),
  ];
  return [line.join(' ').trimEnd(), ...stack.map((frame) => `    ${escapeControls(frame)}`)].join(
    '\n',
  );
}
