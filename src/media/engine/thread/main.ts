// The entry point of a media thread.
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  workerData,
} from 'node:worker_threads';
import { prepareCodec } from '../../codecs/registry.js';
import { findOpenSsl } from '../../rtp/srtp/openssl.js';
import { SetupError } from '../../../support/errors.js';
import { LoadGauge } from '../load-gauge.js';
import type { Command } from '../messages.js';
import { openBackend } from '../sockets/backends.js';
import type { StartupMessage, WorkerSetup } from '../worker-link.js';
import { MediaThread } from './media-thread.js';
import { raisePriority } from './priority.js';

async function run(
  port: MessagePort,
  { options, resources, timeOrigin }: WorkerSetup,
): Promise<void> {
  // Loading these on first use would stall every other call on the thread.
  await Promise.all(options.codecs.map(prepareCodec));
  findOpenSsl();
  const backend = await openBackend(options.rtpIo, resources);
  const priority = await raisePriority(options.mediaPriority, new LoadGauge(options.gauge));

  const take = (message: Command[] | 'quit'): void => {
    if (message !== 'quit') return thread.handleCommands(message);
    // Deferred, because this may be running inside a tick.
    queueMicrotask(() => {
      backend.close();
      port.close();
    });
  };
  const clock = { offsetMs: performance.timeOrigin - timeOrigin, phaseMs: options.phaseMs };
  const thread = new MediaThread(backend, options, clock, {
    post: (reports) => port.postMessage(reports),
    deliverWaiting: () => {
      priority?.review();
      for (let next; (next = receiveMessageOnPort(port));) take(next.message as Command[] | 'quit');
    },
  });
  port.on('message', take);
  port.postMessage({ backend: backend.name } satisfies StartupMessage);
}

try {
  await run(parentPort!, workerData as WorkerSetup);
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  parentPort!.postMessage({ problem: error.message } satisfies StartupMessage);
}
