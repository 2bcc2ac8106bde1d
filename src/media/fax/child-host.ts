import { fork } from 'node:child_process';
import { packageFile } from '../../support/package-files.js';
import type { StartFaxHost, TerminalHost, TerminalReply } from './messages.js';

/** Hosts a terminal in a process of its own, so that a fault in spandsp ends only that fax. */
export const startChild = ((events, directory): TerminalHost & { pid: number | undefined } => {
  const child = fork(packageFile('dist/media/fax/child-main.js'), [directory], {
    // Replaces the flags that an embedding program would pass on. A small heap suits the child,
    // which allocates little.
    execArgv: ['--max-semi-space-size=1'],
    serialization: 'advanced',
    // libtiff prints its warnings, which would break up the server's log.
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  const gone = new Promise<string>((resolve) => {
    child.on('error', (error) => resolve(error.message));
    child.once('exit', (code, signal) => resolve(signal ?? `exit code ${code}`));
  });
  void gone.then((cause) => events.died(cause));
  child.on('message', (reply) => events.reply(reply as TerminalReply));
  return {
    pid: child.pid,
    // A send error is ignored: it means that the child has died, which the exit handler reports.
    post: (command) => void (child.connected && child.send(command, () => undefined)),
    close: async () => {
      child.kill('SIGKILL');
      await gone;
    },
  };
}) satisfies StartFaxHost;
