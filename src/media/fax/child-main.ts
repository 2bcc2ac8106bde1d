// The entry point of a fax's child process. Its argument is the directory of the fax's files.
import { rmSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import koffi from 'koffi';
import type { TerminalCommand } from './messages.js';
import { TerminalCommandHandler } from './command-handler.js';

const NICENESS = 5;
const LOWEST_PRIORITY = 19;
const STUCK_SECONDS = 60;

// Lower priority, so that media threads win when the CPU is short.
setPriority(Math.min(getPriority() + NICENESS, LOWEST_PRIORITY));

// A watchdog: if stuck in native code, this process would outlive a dead server, so SIGALRM kills
// it.
const alarm = koffi.load(null).func('alarm', 'uint', ['uint']) as (seconds: number) => number;
alarm(STUCK_SECONDS);
setInterval(() => alarm(STUCK_SECONDS), (STUCK_SECONDS * 1000) / 4).unref();

// Ignores signals to the process group: they ask the server to drain, and it decides when this fax
// ends.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => undefined);

// The server ends this process with SIGKILL, so a normal exit means that the server died. Clean up
// for it.
process.once('beforeExit', () => rmSync(process.argv[2], { recursive: true, force: true }));

const handler = new TerminalCommandHandler();
process.on('message', (command) => {
  process.send?.(handler.handle(command as TerminalCommand), () => undefined);
});
