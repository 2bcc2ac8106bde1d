import type { StartHost } from './messages.js';
import { Operator } from './operator.js';

/** Hosts a terminal with no isolation, for virtual time, which a child process would hold still. */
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
