#!/usr/bin/env node
import { isatty } from 'node:tty';
import { run } from './program.js';
import { painter } from './terminal.js';

const INTERRUPTS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

process.exitCode = await run(process.argv.slice(2), {
  print: (line) => {
    // Ignores a closed pipe, as after `head`, so that the call still hangs up.
    if (process.stdout.listenerCount('error') === 0) process.stdout.on('error', () => undefined);
    process.stdout.write(`${line}\n`);
  },
  printError: (line) => console.error(line),
  paint: painter(isatty(1), process.env),
  onInterrupt: (listener) => {
    for (const signal of INTERRUPTS) process.on(signal, listener);
    return () => INTERRUPTS.forEach((signal) => process.off(signal, listener));
  },
});
