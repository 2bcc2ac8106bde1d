// The demuxing process. It takes one file at a time, and ends when the server does.
import { messageOf } from '../../../support/errors.js';
import { Unplayable } from '../../unplayable.js';
import { demux } from './demux.js';
import type { DemuxCommand, DemuxReply } from './tracks.js';

const IDLE_MS = 30_000;

let file = Buffer.alloc(0);
let filled = 0;

function reply(message: DemuxReply): Promise<void> {
  return new Promise((resolve) => process.send?.(message, () => resolve()));
}

const idleTimer = setTimeout(() => void reply({ type: 'idle' }), IDLE_MS);

async function read(codecs: string[], maxSeconds: number): Promise<DemuxReply> {
  try {
    return { type: 'done', format: await demux({ file, codecs, maxSeconds, reply }) };
  } catch (error) {
    if (error instanceof Unplayable) {
      return { type: 'failed', predicate: error.message, code: error.code };
    }
    const cause = messageOf(error).replace(/\.$/, '');
    return { type: 'failed', predicate: `is damaged or incomplete (${cause})`, code: 415 };
  } finally {
    file = Buffer.alloc(0);
    idleTimer.refresh();
  }
}

process.on('message', (command: DemuxCommand) => {
  if (command.type === 'start') {
    file = Buffer.alloc(command.bytes);
    filled = 0;
  } else if (command.type === 'chunk') {
    file.set(command.data, filled);
    filled += command.data.length;
  } else void read(command.codecs, command.maxSeconds).then(reply);
});
process.on('disconnect', () => process.exit());
