import { prepareCodec } from '../../src/media/codecs/registry.js';
import { samePeer } from '../../src/media/engine/sockets/socket.js';
import { MediaThread } from '../../src/media/engine/thread/media-thread.js';

const later = (action) => void Promise.resolve().then(action);

/** A media thread's sockets and clock, on a simulated network and fake timers. */
class SimulatedBackend {
  name = 'dgram';
  #sockets = new Set();
  #timer;
  #closed = false;

  constructor(network) {
    this.network = network;
  }

  async open(host, port) {
    if (this.#closed) throw new Error('The thread has ended');
    let peer, source, arrivedMs;
    const waiting = [];
    const bound = this.network.bind(host, port, (bytes, address, fromPort) => {
      if (peer) waiting.push({ bytes, from: { address, port: fromPort }, atMs: performance.now() });
    });
    const socket = {
      port,
      setPeer: (next) => void (source = peer = next),
      setSource: (next) => void (source = next),
      waitedMs: () => performance.now() - arrivedMs,
      poll(receiver) {
        for (const { bytes, from, atMs } of waiting.splice(0, 32)) {
          arrivedMs = atMs;
          const taken = samePeer(from, source) || receiver.admits(from, bytes, bytes.length);
          if (taken) receiver.receive(bytes, bytes.length);
        }
      },
      send: (packet, bytes) =>
        peer && bound.send(packet.subarray(0, bytes), peer.address, peer.port),
      close: async () => void (this.#sockets.delete(socket) && bound.close()),
    };
    this.#sockets.add(socket);
    return socket;
  }

  collect() {}

  flush() {}

  wakeAt(timeMs, wake) {
    if (this.#closed) return;
    this.#timer = setTimeout(wake, Math.max(0, Math.ceil(timeMs - performance.now())));
  }

  close() {
    this.#closed = true;
    clearTimeout(this.#timer);
    for (const socket of this.#sockets) socket.close();
  }
}

/** Runs media threads inside the test's own. `threads` gains `{ kill() }` for each one started. */
export function simulatedThreads(network, threads = []) {
  return async (options, events) => {
    await Promise.all(options.codecs.map(prepareCodec));
    const backend = new SimulatedBackend(network);
    let alive = true;
    const send = (message, deliver) => {
      const copy = structuredClone(message);
      later(() => alive && deliver(copy));
    };
    const thread = new MediaThread(
      backend,
      options,
      { offsetMs: 0, phaseMs: Math.floor(options.phaseMs) },
      { post: (reports) => send(reports, events.reports), deliverWaiting() {} },
    );
    const close = async () => {
      alive = false;
      backend.close();
    };
    threads.push({ kill: () => close().then(() => events.died('killed by the test')) });
    return {
      backend: backend.name,
      post: (commands) => send(commands, (copy) => thread.handleCommands(copy)),
      close,
    };
  };
}
