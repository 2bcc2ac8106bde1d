import { run } from '../../src/cli/program.js';

/** Runs a command line in this process. `interrupt()` is Ctrl-C, and `exited` its exit code. */
export function startCommand(args, { network } = {}) {
  const command = { stdout: '', stderr: '' };
  command.exited = run(args, {
    network,
    print: (line) => (command.stdout += `${line}\n`),
    printError: (line) => (command.stderr += `${line}\n`),
    paint: (_, text) => text,
    onInterrupt: (listener) => {
      command.interrupt = listener;
      return () => delete command.interrupt;
    },
  });
  return command;
}

export async function runCommand(args, options) {
  const command = startCommand(args, options);
  const code = await command.exited;
  return { code, stdout: command.stdout, stderr: command.stderr };
}
