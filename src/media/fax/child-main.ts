// The program of a fax's child process. Its argument is the directory of the fax's files.
import { rmSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import koffi from 'koffi';
import type { TerminalCommand } from './messages.js';
import { Operator } from './operator.js';

const NICENESS = 5;
const LOWEST_PRIORITY = 19;
const STUCK_SECONDS = 60;

// Where cores are short, media threads come first.
setPriority(Math.min(getPriority() + NICENESS, LOWEST_PRIORITY));

// Stuck in native code, we would never notice that the server has died. The alarm kills us then.
const alarm = koffi.load(null).func('alarm', 'uint', ['uint']) as (seconds: number) => number;
alarm(STUCK_SECONDS);
setInterval(() => alarm(STUCK_SECONDS), (STUCK_SECONDS * 1000) / 4).unref();

// A signal to the whole group asks the server to drain, and it decides when this fax ends.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

// The server ends us with SIGKILL, so running out of work means that it has died.
process.once('beforeExit', () => rmSync(process.argv[2], { recursive: true, force: true }));

const operator = new Operator();
process.on('message', (command) => {
  process.send?.(operator.obey(command as TerminalCommand), () => undefined);
});
