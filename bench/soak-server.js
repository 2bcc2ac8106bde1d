// The server of a soak run. It answers its parent's questions about what it holds.
import { on, once } from 'node:events';
import { readdirSync } from 'node:fs';
import { Session } from 'node:inspector/promises';
import { resolveConfig, sourceOf } from '../dist/server/config.js';
import { Server } from '../dist/server/server.js';

const MIB = 2 ** 20;
const errors = [];
const ignore = () => undefined;
const log = {
  ...{ trace: ignore, debug: ignore, info: ignore, warn: ignore, child: () => log },
  error: ({ err, cause }, message) => errors.push(`${message}: ${err?.stack ?? cause}`),
};
const config = resolveConfig(sourceOf(JSON.parse(process.argv[2])));
const server = await Server.start(config, log);

async function askWorker(session, sessionId, method) {
  const answer = once(session, 'NodeWorker.receivedMessageFromWorker');
  const message = JSON.stringify({ id: 1, method });
  await session.post('NodeWorker.sendMessageToWorker', { sessionId, message });
  return JSON.parse((await answer)[0].params.message).result;
}

/** Only the inspector can collect and measure the heap of another thread. */
async function mediaHeapBytes(session) {
  const attached = on(session, 'NodeWorker.attachedToWorker');
  await session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
  let bytes = 0;
  for (let count = 0; count < config.workers; count++) {
    const [{ params }] = (await attached.next()).value;
    await askWorker(session, params.sessionId, 'HeapProfiler.collectGarbage');
    bytes += (await askWorker(session, params.sessionId, 'Runtime.getHeapUsage')).usedSize;
  }
  return bytes;
}

async function measure() {
  const session = new Session();
  session.connect();
  await session.post('HeapProfiler.collectGarbage');
  const mediaHeap = await mediaHeapBytes(session);
  await session.post('HeapProfiler.collectGarbage');
  session.disconnect();
  const { heapUsed, external, rss } = process.memoryUsage();
  return {
    ...server.usage(),
    descriptors: readdirSync('/dev/fd').length,
    mainHeapMib: heapUsed / MIB,
    mediaHeapsMib: mediaHeap / MIB,
    buffersMib: external / MIB,
    residentMib: rss / MIB,
  };
}

const answers = { usage: () => server.usage(), errors: () => errors, measure };
process.on('message', async (question) => process.send(await answers[question]()));
process.on('SIGINT', () => void server.close().then(() => process.exit()));
process.on('disconnect', () => process.exit());
process.send({ sipPort: server.sipPort });
