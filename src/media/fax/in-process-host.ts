import type { StartFaxHost } from './messages.js';
import { TerminalCommandHandler } from './command-handler.js';

/**
 * Hosts a terminal in this process, for tests on virtual time, which can't drive a child process.
 */
export const startInProcess: StartFaxHost = (events) => {
  const handler = new TerminalCommandHandler();
  return {
    post: (command) => {
      const reply = handler.handle(command);
      queueMicrotask(() => events.reply(reply));
    },
    close: () => {
      handler.handle({ type: 'stop', reason: 'stopped' });
      return Promise.resolve();
    },
  };
};
