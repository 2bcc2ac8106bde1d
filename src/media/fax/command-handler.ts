import { messageOf, Refusal } from '../../support/errors.js';
import type { TerminalCommand, TerminalReply } from './messages.js';
import { Terminal } from './terminal.js';

/** Runs commands on one terminal, in a child process or in this one. */
export class TerminalCommandHandler {
  private terminal: Terminal | undefined = undefined;

  handle(command: TerminalCommand): TerminalReply {
    try {
      const before = this.terminal?.progress;
      const reply = this.execute(command);
      const { progress, outcome } = this.terminal ?? {};
      if (before && progress !== before) reply.progress = progress;
      if (outcome) reply.outcome = outcome;
      return reply;
    } catch (error) {
      const code = error instanceof Refusal ? error.code : 500;
      return { failure: { code, message: messageOf(error) } };
    }
  }

  private execute(command: TerminalCommand): TerminalReply {
    switch (command.type) {
      case 'open':
        this.terminal = new Terminal(command.setup, command.mode);
        return {};
      case 'mode':
        this.terminal?.switchTo(command.mode);
        return {};
      case 'audio':
        return { pcm: this.terminal?.exchangeAudio(command.pcm) };
      case 't38':
        return { packets: this.terminal?.exchangePackets(command.packets, command.elapsedMs) };
      case 'stop':
        this.terminal?.stop(command.reason);
        return {};
    }
  }
}
