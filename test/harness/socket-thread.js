// A worker that keeps packets in flight on a few sockets until it is made to die.
import { parentPort, workerData } from 'node:worker_threads';
import { openBackend } from '../../dist/media/engine/sockets/backends.js';

const backend = await openBackend(workerData.name, workerData.resources);
const sockets = await Promise.all([0, 0, 0].map((port) => backend.open('127.0.0.1', port)));
for (const socket of sockets) socket.setPeer({ address: '127.0.0.1', port: socket.port });

function wake() {
  for (const socket of sockets) socket.prepareRead?.();
  backend.collect();
  for (const socket of sockets) {
    socket.poll({ receive() {} });
    socket.send(new Uint8Array(172), 172);
  }
  backend.flush();
  backend.wakeAt(performance.now() + 5, wake);
}
// Enough for `aio` to connect them.
for (let ticks = 0; ticks < 30; ticks++) wake();

parentPort.on('message', () => {
  throw new Error('Told to die');
});
parentPort.postMessage(sockets.map(({ port }) => port));
