// The baseline, a child process: it receives and sends one packet per leg per 20 ms, and no more.
// Sent a leg's port, it answers with its own.
import { openBackend } from '../dist/media/engine/sockets/backends.js';
import { HOST } from './stamped-sockets.js';
import { serveInBatches, SLOTS, startTicker } from './ticker.js';

// The cheapest there is, so that a ratio to it shows only the server's own work.
const backend = await openBackend('auto');
const slots = Array.from({ length: SLOTS }, () => []);
const discard = { receive() {} };
const silence = new Uint8Array(172).fill(0xff, 12);
silence[0] = 0x80;
let opened = 0;

function serve({ socket }) {
  socket.poll(discard);
  socket.send(silence, silence.length);
}

startTicker(backend, (slot, frame) => {
  silence[2] = frame >> 8;
  silence[3] = frame;
  serveInBatches(backend, slots[slot], serve, frame);
});

process.on('message', async (port) => {
  const socket = await backend.open(HOST, 0);
  socket.setPeer({ address: HOST, port });
  slots[opened++ % SLOTS].push({ socket });
  process.send(socket.port);
});
process.on('disconnect', () => process.exit());
process.send(backend.name);
