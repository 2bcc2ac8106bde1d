import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { SetupError } from '../../support/errors.js';
import { packageFile } from '../../support/package-files.js';
import type { AddressedReport } from './messages.js';
import { createResourceTable, releaseResources } from './sockets/backends.js';
import type { BackendName } from './sockets/socket.js';
import type { StartThread, ThreadOptions } from './thread-handle.js';

export interface WorkerSetup {
  options: ThreadOptions;
  resources: SharedArrayBuffer;
  timeOrigin: number;
}

/** A worker's first message. After it come only lists of reports. */
export type StartupMessage = { backend: BackendName } | { problem: string };

/** Starts a media thread as a worker. */
export const startWorker: StartThread = async (options, events) => {
  const resources = createResourceTable();
  const workerData: WorkerSetup = { options, resources, timeOrigin: performance.timeOrigin };
  const worker = new Worker(packageFile('dist/media/engine/thread/main.js'), {
    workerData,
    // The flags of an embedding program, such as a test runner's, are not for this thread.
    execArgv: [],
    // A media thread makes little garbage, so a large nursery would only take up memory.
    resourceLimits: { maxYoungGenerationSizeMb: 6 },
  });
  let cause = 'it exited';
  let closing = false;
  worker.on('error', (error) => (cause = error.stack ?? error.message));
  const gone = new Promise((resolve) => worker.once('exit', resolve)).then(() =>
    releaseResources(resources),
  );

  const [startup] = (await once(worker, 'message')) as [StartupMessage];
  if ('problem' in startup) {
    await gone;
    throw new SetupError(startup.problem);
  }
  worker.on('message', (reports: AddressedReport[]) => events.reports(reports));
  void gone.then(() => closing || events.died(cause));
  return {
    backend: startup.backend,
    post: (commands) => worker.postMessage(commands),
    close: () => {
      closing = true;
      worker.postMessage('quit');
      return gone;
    },
  };
};
