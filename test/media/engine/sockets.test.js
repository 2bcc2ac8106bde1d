import { execFile } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { MessageChannel, Worker } from 'node:worker_threads';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  createResourceTable,
  openBackend,
  releaseResources,
} from '../../../src/media/engine/sockets/backends.js';
import { PACKETS_PER_POLL } from '../../../src/media/engine/sockets/socket.js';
import { SetupError } from '../../../src/support/errors.js';

const HOME = '127.0.0.1';
const ELSEWHERE = '127.0.0.2';
const LINUX = process.platform === 'linux';
const HAS_IPV6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

/** Why a back end may be missing. Any other failure to load is a fault. */
async function excuseFor(name) {
  try {
    (await openBackend(name)).close();
  } catch (error) {
    if (!/need Linux|io_uring_setup|io_setup/.test(error.message)) throw error;
    console.warn(`Skipping the ${name} tests. ${error.message}`);
    return error.message;
  }
}
const EXCUSES = {
  uring: await excuseFor('uring'),
  aio: await excuseFor('aio'),
  libc: await excuseFor('libc'),
};

/** More than it takes `aio` to connect a socket to its peer. */
const SETTLING_TICKS = 30;

function rtp(number, bytes = 172) {
  const packet = Buffer.alloc(bytes, number & 0xff);
  packet[0] = 0x80;
  packet.writeUInt16BE(number, 2);
  return packet;
}
const numbersOf = (packets) => packets.map((packet) => packet.readUInt16BE(2));
const range = (count) => Array.from({ length: count }, (_, index) => index);

/** The far end, on node:dgram. */
async function phone(address = HOME, port = 0) {
  const udp = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  const heard = [];
  udp.on('message', (packet) => heard.push(packet));
  await once(udp.bind(port, address), 'listening');
  onTestFinished(() => udp.close());
  const to = address.includes(':') ? '::1' : HOME;
  return {
    heard,
    peer: { address, port: udp.address().port },
    send: (socket, packet) => new Promise((sent) => udp.send(packet, socket.port, to, sent)),
  };
}

/** A back end, driven as a media thread drives it. A socket is polled `firstTicks` times as it opens. */
async function openThread(name, firstTicks = 0) {
  const backend = await openBackend(name);
  onTestFinished(() => backend.close());
  const sockets = [];
  const tick = () => {
    for (const socket of sockets) socket.prepareRead?.();
    backend.collect();
    for (const socket of sockets) socket.poll(socket.receiver);
    backend.flush();
  };
  return {
    backend,
    tick,
    settle: () => range(SETTLING_TICKS).forEach(tick),
    async open(peer, host = HOME, port = 0, options = {}) {
      const socket = await backend.open(host, port, options);
      const heard = [];
      const receive = (packet, bytes) => heard.push(Buffer.from(packet.subarray(0, bytes)));
      sockets.push(Object.assign(socket, { heard, receiver: { receive } }));
      socket.setPeer(peer);
      socket.poll(socket.receiver);
      for (let ticks = 0; ticks < firstTicks; ticks++) {
        socket.prepareRead();
        backend.collect();
        socket.poll(socket.receiver);
      }
      backend.flush();
      return socket;
    },
    async until(done) {
      for (let ticks = 0; ticks < 10_000; ticks++) {
        tick();
        if (done()) return;
        await sleep(1);
      }
      throw new Error(`Never true: ${done}`);
    },
  };
}

function kernelObjects() {
  const targets = readdirSync('/proc/self/fd').flatMap((fd) => {
    try {
      return [readlinkSync(`/proc/self/fd/${fd}`)];
    } catch {
      return [];
    }
  });
  const mappings = readFileSync('/proc/self/maps', 'utf8').match(/io_uring|\[aio\]/g) ?? [];
  return [
    ...targets.filter((target) => /^socket:|io_uring|eventpoll/.test(target)),
    ...mappings,
  ].sort();
}

describe.for([
  ['dgram sockets', 'dgram'],
  ['libc sockets', 'libc'],
  ['new aio sockets', 'aio'],
  ['connected aio sockets', 'aio', SETTLING_TICKS],
  ['uring sockets', 'uring'],
])('%s', ([, name, firstTicks]) => {
  const thread = (name) => openThread(name, firstTicks);
  const it = test.skipIf(EXCUSES[name]);
  const onLinux = test.skipIf(EXCUSES[name] || !LINUX);

  it.for([
    [HOME, HOME],
    ['0.0.0.0', HOME],
    ['::1', '::1'],
    ['::', '::1'],
    ['::', HOME],
  ])('bound to %s, they talk with a peer at %s', async ([host, address], context) => {
    context.skip(host.includes(':') && !HAS_IPV6, 'No IPv6 loopback');
    const [media, far] = [await thread(name), await phone(address)];
    const socket = await media.open(far.peer, host);
    await far.send(socket, rtp(1));
    socket.send(rtp(2), 172);
    await media.until(() => socket.heard.length && far.heard.length);
    expect([socket.heard, far.heard]).toEqual([[rtp(1)], [rtp(2)]]);
  });

  it('a sender may reuse its buffer at once, whatever its size', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(far.peer);
    const packets = range(60).map((number) => rtp(number, number % 2 ? 13 + number : 2048));
    for (const [index, packet] of packets.entries()) {
      const buffer = new Uint8Array(index % 3 ? 2048 : 5000).fill(0xee);
      buffer.set(packet);
      socket.send(buffer, packet.length);
      buffer.fill(0);
    }
    await media.until(() => far.heard.length === packets.length);
    expect(far.heard).toEqual(packets);
  });

  onLinux.for([HOME, '::'])(
    'on %s, a packet from elsewhere than the source passes only if it is admitted',
    async (host, context) => {
      context.skip(host === '::' && !HAS_IPV6, 'No IPv6 loopback');
      const [media, far, otherPort] = [await thread(name), await phone(), await phone()];
      const otherAddress = await phone(ELSEWHERE, far.peer.port);
      const socket = await media.open(far.peer, host);
      const asked = [];
      socket.receiver.admits = (from, packet) => asked.push(from) && packet[3] === 2;
      const senders = [otherPort, otherAddress, otherAddress, far];
      for (const [index, sender] of senders.entries()) await sender.send(socket, rtp(index + 1));
      await media.until(() => socket.heard.length === 2);
      socket.setSource(otherPort.peer);
      await far.send(socket, rtp(5));
      await otherPort.send(socket, rtp(6));
      socket.send(rtp(7), 172);
      await media.until(() => socket.heard.length === 3 && far.heard.length);
      // A connected socket is read first, and it has the peer's.
      const expected = firstTicks ? [4, 2, 6, 7] : [2, 4, 6, 7];
      expect(numbersOf([...socket.heard, ...far.heard])).toEqual(expected);
      expect(asked).toEqual(senders.map(({ peer }) => peer));
    },
  );

  it('a timed socket tells how long each packet has waited', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.backend.open(HOME, 0, { timed: true });
    socket.setPeer(far.peer);
    // The kernel takes a moment to start noting times.
    await vi.waitFor(async () => {
      const waits = [];
      const beforeMs = performance.now();
      await far.send(socket, rtp(1));
      await sleep(150);
      socket.poll({ receive: () => waits.push(socket.waitedMs()) });
      expect(waits).toHaveLength(1);
      expect(waits[0]).toBeGreaterThan(100);
      expect(waits[0]).toBeLessThan(performance.now() - beforeMs + 2);
    }, 30_000);
  });

  it.for([undefined, { address: '::1', port: 9 }])('with peer %o, nothing passes', async (peer) => {
    const [media, far] = [await thread(name), await phone()];
    const [socket, witness] = [await media.open(far.peer), await media.open(far.peer)];
    socket.setPeer(peer);
    socket.send(rtp(1), 172);
    await far.send(socket, rtp(2));
    await far.send(witness, rtp(0));
    await media.until(() => witness.heard.length);
    socket.setPeer(far.peer);
    socket.send(rtp(3), 172);
    await far.send(socket, rtp(4));
    await media.until(() => socket.heard.length && far.heard.length);
    expect(numbersOf([...far.heard, ...socket.heard])).toEqual([3, 4]);
  });

  it('what came during a hold, unpolled, is not heard afterwards', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(undefined);
    for (const number of range(50)) await far.send(socket, rtp(number));
    await sleep(20);
    // Node reads 32 datagrams at each turn of the event loop.
    for (let turns = 0; turns < 4; turns++) await nextTurn();
    socket.prepareRead?.();
    media.backend.collect();
    socket.setPeer(far.peer);
    await far.send(socket, rtp(99));
    await media.until(() => socket.heard.length);
    expect(numbersOf(socket.heard)).toEqual([99]);
  });

  it('a datagram of 2,049 bytes is dropped, and one of 2,048 is whole', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(far.peer);
    for (const bytes of [2049, 9000, 2048]) {
      await far.send(socket, rtp(7, bytes));
      socket.send(rtp(7, bytes), bytes);
    }
    await media.until(() => socket.heard.length && far.heard.length);
    expect([socket.heard, far.heard]).toEqual([[rtp(7, 2048)], [rtp(7, 2048)]]);
  });

  it('"port unreachable" costs no later packet', async () => {
    const [media, far] = [await thread(name), await phone()];
    const gone = await media.open();
    const socket = await media.open({ address: HOME, port: gone.port });
    await gone.close();
    for (const number of range(3)) {
      socket.send(rtp(number), 172);
      media.tick();
    }
    socket.setPeer(far.peer);
    socket.send(rtp(8), 172);
    await far.send(socket, rtp(9));
    await media.until(() => socket.heard.length && far.heard.length);
    expect(numbersOf([...far.heard, ...socket.heard])).toEqual([8, 9]);
  });

  it('a peer that was unreachable gets the first packet after its return, and is heard', async () => {
    const media = await thread(name);
    const gone = await media.open();
    const socket = await media.open({ address: HOME, port: gone.port });
    await gone.close();
    for (const order of ['sends first', 'reads first']) {
      socket.send(rtp(1), 172);
      media.backend.flush();
      const far = await media.backend.open(HOME, gone.port);
      far.setPeer({ address: HOME, port: socket.port });
      far.send(rtp(2), 172);
      if (order === 'reads first') await media.until(() => socket.heard.length);
      socket.send(rtp(3), 172);
      const heard = [];
      await media.until(() => {
        far.poll({ receive: (packet) => heard.push(packet[3]) });
        return heard.length && socket.heard.length;
      });
      expect([heard, numbersOf(socket.heard.splice(0))]).toEqual([[3], [2]]);
      await far.close();
    }
  });

  it('after a change of peer, what is under way keeps its own destination and source', async () => {
    const [media, former, next] = [await thread(name), await phone(), await phone()];
    const socket = await media.open(former.peer);
    const asked = [];
    socket.receiver.admits = (from, packet) => void asked.push([from, packet[3]]);
    await former.send(socket, rtp(1));
    socket.prepareRead?.();
    socket.send(rtp(2), 172);
    socket.setPeer(next.peer);
    socket.send(rtp(3), 172);
    await former.send(socket, rtp(4));
    await next.send(socket, rtp(5));
    await media.until(() => asked.length === 2 && socket.heard.length);
    media.settle();
    socket.send(rtp(6), 172);
    await next.send(socket, rtp(7));
    await media.until(() => socket.heard.length === 2 && next.heard.length === 2);
    expect(asked).toEqual([1, 4].map((number) => [former.peer, number]));
    const heard = [former, next, socket].map(({ heard }) => numbersOf(heard).join());
    expect(heard).toEqual(['2', '3,6', '5,7']);
  });

  it.for([
    ['any port', (peer) => ({ ...peer, port: 0 })],
    ['any address', (peer) => ({ ...peer, address: '0.0.0.0' })],
  ])('a peer at %s is not taken for whoever sends', async ([, change]) => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(change(far.peer));
    socket.receiver.admits = vi.fn(() => false);
    await far.send(socket, rtp(1));
    await media.until(() => socket.heard.length + socket.receiver.admits.mock.calls.length);
    expect(socket.heard).toEqual([]);
  });

  it('a port moves to another back end', async () => {
    const [from, to, far] = [await thread(name), await thread(name), await phone()];
    const before = await from.open(far.peer);
    await far.send(before, rtp(1));
    await from.until(() => before.heard.length);
    await far.send(before, rtp(2));
    before.send(rtp(3), 172);
    await Promise.all([before.close(), before.close()]);
    before.send(rtp(4), 172);

    const after = await to.open(far.peer, HOME, before.port);
    await far.send(after, rtp(6));
    from.tick();
    await to.until(() => after.heard.length && far.heard.length);
    expect([before, after, far].map(({ heard }) => numbersOf(heard))).toEqual([[1], [6], [3]]);
  });

  it('a burst of 100 drains in order, a bounded share at each poll', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(far.peer);
    for (const number of range(100)) await far.send(socket, rtp(number));
    const shares = [];
    let total = 0;
    await media.until(() => {
      shares.push(socket.heard.length - total);
      return (total = socket.heard.length) === 100;
    });
    expect(numbersOf(socket.heard)).toEqual(range(100));
    expect(Math.max(...shares)).toBe(PACKETS_PER_POLL);
  });

  it('a flood on one socket is cut short, and costs another nothing', async () => {
    const [media, far] = [await thread(name), await phone()];
    const [flooded, quiet] = [await media.open(far.peer), await media.open(far.peer)];
    for (const round of range(20)) {
      await Promise.all(range(200).map((index) => far.send(flooded, rtp(round * 200 + index))));
      await far.send(quiet, rtp(round));
      await sleep(1);
      media.tick();
    }
    await media.until(() => {
      void far.send(flooded, rtp(9999));
      return numbersOf(flooded.heard).includes(9999) && quiet.heard.length === 20;
    });
    expect(numbersOf(quiet.heard)).toEqual(range(20));
    const numbers = numbersOf(flooded.heard);
    expect(numbers).toEqual(numbers.toSorted((a, b) => a - b));
    expect(numbers.length).toBeLessThan(2500);
  });

  it('when more packets wait than there are buffers, none is lost or out of order', async () => {
    const media = await thread(name);
    const sockets = [];
    for (let count = 0; count < 200; count++) sockets.push(await media.open());
    for (const socket of sockets) socket.setPeer({ address: HOME, port: socket.port });
    for (const first of [0, 100]) {
      const numbers = range(60).map((index) => first + index);
      for (const number of numbers) {
        for (const socket of sockets) socket.send(rtp(number, 20), 20);
        media.backend.flush();
      }
      await media.until(() => sockets.every(({ heard }) => heard.length === numbers.length));
      for (const { heard } of sockets) expect(numbersOf(heard.splice(0))).toEqual(numbers);
    }
  });

  // On uring each failure is a completion, and these overflow the completion queue.
  it('thousands of sends that fail cost another socket nothing', async () => {
    const [media, far] = [await thread(name), await phone()];
    const failing = await media.open({ address: HOME, port: 0 });
    const socket = await media.open(far.peer);
    for (const number of range(5000)) failing.send(rtp(number), 172);
    media.backend.flush();
    for (const number of range(10)) await far.send(socket, rtp(number));
    socket.send(rtp(10), 172);
    await media.until(() => socket.heard.length === 10 && far.heard.length);
    expect(numbersOf([...socket.heard, ...far.heard])).toEqual(range(11));
  });

  it('a receiver may close its socket in mid-poll', async () => {
    const [media, far] = [await thread(name), await phone()];
    const socket = await media.open(far.peer);
    socket.receiver.receive = vi.fn(() => media.backend.close());
    for (const number of range(5)) await far.send(socket, rtp(number));
    await media.until(() => socket.receiver.receive.mock.calls.length);
    media.tick();
    expect(socket.receiver.receive).toHaveBeenCalledOnce();
  });

  it('a port that cannot be had is refused with its cause', async () => {
    const [{ backend }, far] = [await thread(name), await phone()];
    const codeOf = (host, port) => backend.open(host, port).catch(({ code }) => code);
    expect(await codeOf(HOME, far.peer.port)).toBe('EADDRINUSE');
    expect(await codeOf('localhost', 0)).toBe('EINVAL');
    expect(await codeOf(HOME, 65536)).toBe('EINVAL');
    backend.close();
    expect(await codeOf(HOME, 0)).toBe('EBADF');
  });

  it('a wake-up is never early, and replaces the one before', async () => {
    const { backend } = await thread(name);
    const replaced = vi.fn();
    for (const delayMs of [-5, 0.3, 4.5, 30]) {
      const dueMs = performance.now() + delayMs;
      backend.wakeAt(dueMs - 1, replaced);
      const wokeMs = await new Promise((woke) =>
        backend.wakeAt(dueMs, () => woke(performance.now())),
      );
      expect(wokeMs).toBeGreaterThanOrEqual(dueMs);
    }
    expect(replaced).not.toHaveBeenCalled();
  });

  it('messages get through even when every wake-up is late', async () => {
    const { backend } = await thread(name);
    const { port1, port2 } = new MessageChannel();
    onTestFinished(() => port1.close());
    let received = 0;
    port1.on('message', () => received++);
    const seen = [];
    await new Promise((done) => {
      const wake = () => {
        if (seen.push(received) === 5) return done();
        port2.postMessage('command');
        backend.wakeAt(0, wake);
      };
      backend.wakeAt(0, wake);
    });
    expect(seen).toEqual(range(5));
  });

  onLinux('closing leaves nothing in the kernel', async () => {
    const before = kernelObjects();
    const media = await thread(name);
    const socket = await media.open();
    await media.backend.open(HOME, socket.port).catch(() => undefined);
    expect(kernelObjects()).not.toEqual(before);
    media.backend.close();
    await socket.close();
    expect(kernelObjects()).toEqual(before);
  });

  onLinux.for(['throws', 'is terminated'])(
    'a thread that %s leaves nothing behind',
    async (fate) => {
      const before = kernelObjects();
      const resources = createResourceTable();
      const script = new URL('../../harness/socket-thread.js', import.meta.url);
      const worker = new Worker(script, { workerData: { name, resources } });
      const [ports] = await once(worker, 'message');
      const exited = new Promise((resolve) => worker.on('error', () => {}).on('exit', resolve));
      if (fate === 'throws') worker.postMessage('throw');
      else void worker.terminate();
      expect(await exited).toBe(1);
      await releaseResources(resources);
      await releaseResources(resources);
      expect(kernelObjects()).toEqual(before);
      const { backend } = await thread(name);
      for (const port of ports) await vi.waitFor(() => backend.open(HOME, port), 30_000);
    },
  );
});

const loadLibc = async () => (await import('../../../src/media/engine/sockets/linux/libc.js')).libc;

/** Replaces a function of the C library for one test. `replacement` is given the real one first. */
async function replaceInLibc(name, replacement) {
  const libc = await loadLibc();
  const real = libc[name];
  const spy = vi.spyOn(libc, name).mockImplementation((...rest) => replacement(real, ...rest));
  onTestFinished(() => spy.mockRestore());
  return spy;
}

const NO_SUCH_CALL = 9999;
const URING_SETUP = 425;
const [AIO_SETUP, AIO_SUBMIT] = process.arch === 'x64' ? [206, 209] : [0, 2];

function forbidCalls(...calls) {
  return replaceInLibc('syscall', (real, call, ...rest) =>
    real(calls.includes(call) ? NO_SUCH_CALL : call, ...rest),
  );
}

describe.skipIf(EXCUSES.aio)('the connected socket of an aio port', () => {
  test('takes over with no packet lost, out of order or put down to the wrong sender', async () => {
    const [media, others] = [await openThread('aio'), await openThread('libc')];
    const [far, stranger] = [await others.open(), await others.open()];
    const socket = await media.open({ address: HOME, port: far.port });
    for (const each of [far, stranger]) each.setPeer({ address: HOME, port: socket.port });
    const asked = [];
    socket.receiver.admits = (from, packet) => void asked.push([from.port, packet[3]]);
    let sent = 0;
    const sendNext = () => far.send(rtp(sent++), 172);
    await replaceInLibc('bind', (real, ...rest) => (sendNext(), real(...rest)));
    await replaceInLibc('connect', (real, ...rest) => {
      sendNext();
      for (const number of range(40)) stranger.send(rtp(number), 172);
      return real(...rest);
    });
    for (let ticks = 0; ticks < SETTLING_TICKS; ticks++) {
      sendNext();
      media.tick();
    }
    await media.until(() => socket.heard.length >= sent);
    expect(numbersOf(socket.heard)).toEqual(range(sent));
    expect(asked).toEqual(range(40).map((number) => [stranger.port, number]));
  });

  test('has the DSCP of the port, and leaves the port closed to other programs', async () => {
    const [media, far] = [await openThread('aio', SETTLING_TICKS), await phone()];
    const { fd, connectedFd, port } = await media.open(far.peer, HOME, 0, { dscp: 46 });
    const { default: koffi } = await import('koffi');
    const getOption = koffi.load(null).func('int getsockopt(int, int, int, void *, void *)');
    const optionsOf = (descriptor) =>
      Object.values({ tos: [0, 1], reuseAddress: [1, 2], reusePort: [1, 15] }).map((name) => {
        const value = Int32Array.of(-1);
        getOption(descriptor, ...name, value, Int32Array.of(4));
        return value[0];
      });
    expect([fd, connectedFd].map(optionsOf)).toEqual(Array(2).fill([46 << 2, 0, 0]));
    await expect(media.backend.open(HOME, port)).rejects.toThrow('EADDRINUSE');
  });

  test.for([
    ['connect', () => replaceInLibc('connect', (real) => real(-1, 0, 0))],
    ['setsockopt', () => replaceInLibc('setsockopt', (real) => real(-1, 0, 0, 0, 0))],
    ['epoll_ctl', () => replaceInLibc('epoll_ctl', (real) => real(-1, 0, 0, 0))],
    ['io_submit', () => forbidCalls(AIO_SUBMIT)],
  ])('is not missed when %s fails', async ([, breakIt]) => {
    const [media, far] = [await openThread('aio', SETTLING_TICKS), await phone()];
    const before = kernelObjects();
    await breakIt();
    const socket = await media.open(far.peer);
    await far.send(socket, rtp(1));
    socket.send(rtp(2), 172);
    await media.until(() => socket.heard.length && far.heard.length);
    expect([socket.heard, far.heard]).toEqual([[rtp(1)], [rtp(2)]]);
    await socket.close();
    expect(kernelObjects()).toEqual(before);
  });

  test('leaves descriptors for as many legs as the limit allows, and for files', async () => {
    const script = `
      import { openBackend } from './dist/media/engine/sockets/backends.js';
      import { legsThatFit } from './dist/media/engine/descriptors.js';
      import { openSync } from 'node:fs';
      const backend = await openBackend('aio');
      let connected = 0;
      for (let legs = 0; legs < legsThatFit(1024); legs++) {
        const socket = await backend.open('${HOME}', 0);
        await backend.open('${HOME}', 0, { timed: true });
        socket.setPeer({ address: '${HOME}', port: socket.port });
        for (let ticks = 0; ticks < ${SETTLING_TICKS}; ticks++) {
          socket.prepareRead();
          backend.collect();
          socket.poll({});
        }
        if (socket.connectedFd >= 0) connected++;
      }
      for (let files = 0; files < 100; files++) openSync('/dev/null');
      console.log(connected);`;
    const command = 'ulimit -n 1024 && exec "$0" --input-type=module -e "$1"';
    const cwd = new URL('../../..', import.meta.url);
    const run = promisify(execFile)('sh', ['-c', command, process.execPath, script], { cwd });
    expect(Number((await run).stdout)).toBeGreaterThan(100);
  });
});

describe('choosing a back end', () => {
  const thread = openThread;

  test.skipIf(EXCUSES.aio).for([
    ['io_setup', AIO_SETUP],
    ['io_submit', AIO_SUBMIT],
  ])('without io_uring and %s, auto is libc', async ([name, call]) => {
    await forbidCalls(URING_SETUP, call);
    const before = kernelObjects();
    await expect(openBackend('aio')).rejects.toThrow(new RegExp(`aio sockets.*${name}.*: E`));
    expect(kernelObjects()).toEqual(before);
    expect((await thread('auto')).backend.name).toBe('libc');
  });

  test('auto takes the first that works', async () => {
    const { backend } = await thread('auto');
    expect(backend.name).toBe(['uring', 'aio', 'libc', 'dgram'].find((name) => !EXCUSES[name]));
  });

  test('on another system auto is dgram, and asking for libc says why not', async () => {
    const platform = Object.getOwnPropertyDescriptor(process, 'platform');
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    onTestFinished(() => Object.defineProperty(process, 'platform', platform));
    expect((await thread('auto')).backend.name).toBe('dgram');
    await expect(openBackend('libc')).rejects.toThrow(SetupError);
    await expect(openBackend('libc')).rejects.toThrow(/need Linux.*this is darwin/);
  });

  test.skipIf(EXCUSES.uring)('a ring that can be made but not entered is passed over', async () => {
    const URING_ENTER = 426;
    await forbidCalls(URING_ENTER);
    const before = kernelObjects();
    await expect(openBackend('uring')).rejects.toThrow(/uring sockets.*io_uring_enter: E/);
    expect(kernelObjects()).toEqual(before);
    expect((await thread('auto')).backend.name).toBe(EXCUSES.aio ? 'libc' : 'aio');
  });

  test.for(['uring', 'aio'])(
    'steady traffic on %s needs no call for each socket',
    async (name, context) => {
      context.skip(!!EXCUSES[name], EXCUSES[name]);
      const libc = await loadLibc();
      const media = await thread(name);
      const sockets = await Promise.all(range(100).map(() => media.open()));
      for (const socket of sockets) socket.setPeer({ address: HOME, port: socket.port });
      media.settle();
      const spies = [vi.spyOn(libc, 'recvmmsg'), vi.spyOn(libc, 'sendto')];
      onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
      // More packets than the pool has buffers, so one that is never freed would show.
      for (const number of range(100)) {
        for (const socket of sockets) socket.send(rtp(number), 172);
        await media.until(() => sockets.every(({ heard }) => heard.length > number));
      }
      for (const spy of spies) expect(spy).not.toHaveBeenCalled();
    },
  );
});
