import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, SetupError } from '../../../support/errors.js';
import { DgramBackend } from './dgram.js';
import { createResourceTable, NativeResources } from './native-resources.js';
import type { BackendName, SocketBackend } from './socket.js';

export { createResourceTable, releaseResources } from './native-resources.js';

export type BackendChoice = 'auto' | BackendName;

const SELF_TEST_TRIES = 200;

/**
 * The sockets for the calling thread. `auto` is the cheapest back end that works here. A worker
 * passes `resources` from `createResourceTable`, so that its parent can clean up if it dies.
 */
export async function openBackend(
  choice: BackendChoice,
  resources: SharedArrayBuffer = createResourceTable(),
): Promise<SocketBackend> {
  if (choice === 'dgram') return new DgramBackend();
  if (choice === 'auto') {
    return openBackend('uring', resources)
      .catch(() => openBackend('aio', resources))
      .catch(() => openBackend('libc', resources))
      .catch(() => openBackend('dgram'));
  }
  let backend: SocketBackend | undefined;
  try {
    backend = await loadNative(choice, new NativeResources(resources));
    await selfTest(backend);
    return backend;
  } catch (error) {
    backend?.close();
    const [cause] = messageOf(error).split('\n');
    throw new SetupError(`The ${choice} sockets don't work here (${cause}); use --rtp-io auto`);
  }
}

async function loadNative(
  name: Exclude<BackendName, 'dgram'>,
  resources: NativeResources,
): Promise<SocketBackend> {
  const { platform, arch } = process;
  if (platform !== 'linux' || (arch !== 'x64' && arch !== 'arm64')) {
    throw new Error(`they need Linux on x64 or arm64, and this is ${platform} on ${arch}`);
  }
  if (name === 'uring')
    return new (await import('./linux/uring-backend.js')).UringBackend(resources);
  if (name === 'aio') return new (await import('./linux/aio-backend.js')).AioBackend(resources);
  return new (await import('./linux/libc-backend.js')).LibcBackend(resources);
}

/** A sandbox may allow the set-up and forbid the use, so a socket sends a packet to itself. */
async function selfTest(backend: SocketBackend): Promise<void> {
  const socket = await backend.open('127.0.0.1', 0);
  const packet = Uint8Array.of(1, 2, 3);
  let arrived = false;
  const receiver = {
    receive(received: Uint8Array, bytes: number): void {
      arrived = Buffer.compare(received.subarray(0, bytes), packet) === 0;
    },
  };
  socket.setPeer({ address: '127.0.0.1', port: socket.port });
  socket.poll(receiver);
  socket.send(packet, packet.length);
  backend.flush();
  for (let tries = 0; tries < SELF_TEST_TRIES; tries++) {
    socket.prepareRead?.();
    backend.collect();
    socket.poll(receiver);
    if (arrived) return socket.close();
    await sleep(5);
  }
  throw new Error('a test packet did not come back over loopback');
}
