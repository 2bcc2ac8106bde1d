import type { StartHost } from './messages.js';
import { Operator } from './operator.js';

/**
 * Hosts a terminal in this process, for tests on virtual time, which can't drive a child process.
 */
export const startInProcess: StartHost = (events) => {
  const operator = new Operator();
  return {
    post: (command) => {
      const reply = operator.obey(command);
      queueMicrotask(() => events.reply(reply));
    },
    close: () => {
      operator.obey({ type: 'stop', reason: 'stopped' });
      return Promise.resolve();
    },
  };
};
