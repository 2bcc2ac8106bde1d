import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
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
const EXCUSES = { uring: await excuseFor('uring'), aio: await excuseFor('aio'), libc: await excuseFor('libc') };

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

/** A back end, driven as a media thread drives it. */
async function thread(name) {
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
    async open(peer, host = HOME, port = 0) {
      const socket = await backend.open(host, port);
      const heard = [];
      const receive = (packet, bytes) => heard.push(Buffer.from(packet.subarray(0, bytes)));
      sockets.push(Object.assign(socket, { heard, receiver: { receive } }));
      socket.setPeer(peer);
      socket.poll(socket.receiver);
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
  const mappings = readFileSync('/proc/self/maps', 'utf8').match(/io_uring/g) ?? [];
  return [...targets.filter((target) => /^socket:|io_uring/.test(target)), ...mappings].sort();
}

describe.for(['dgram', 'libc', 'aio', 'uring'])('%s sockets', (name) => {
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
      expect(numbersOf([...socket.heard, ...far.heard])).toEqual([2, 4, 6, 7]);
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

describe('choosing a back end', () => {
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
    const { libc } = await import('../../../src/media/engine/sockets/linux/libc.js');
    const { syscall } = libc;
    const [ENTER, NO_SUCH_CALL] = [426, 9999];
    const spy = vi.spyOn(libc, 'syscall');
    spy.mockImplementation((call, ...rest) =>
      syscall(call === ENTER ? NO_SUCH_CALL : call, ...rest),
    );
    onTestFinished(() => spy.mockRestore());
    const before = kernelObjects();
    await expect(openBackend('uring')).rejects.toThrow(/uring sockets.*io_uring_enter: E/);
    expect(kernelObjects()).toEqual(before);
    expect((await thread('auto')).backend.name).toBe(EXCUSES.aio ? 'libc' : 'aio');
  });

  test.skipIf(EXCUSES.uring)('steady traffic on uring needs no call for each socket', async () => {
    const { libc } = await import('../../../src/media/engine/sockets/linux/libc.js');
    const media = await thread('uring');
    const sockets = await Promise.all(range(100).map(() => media.open()));
    for (const socket of sockets) socket.setPeer({ address: HOME, port: socket.port });
    const spies = [vi.spyOn(libc, 'recvmmsg'), vi.spyOn(libc, 'sendto')];
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
    // More packets than the pool has buffers, so one that is never freed would show.
    for (const number of range(100)) {
      for (const socket of sockets) socket.send(rtp(number), 172);
      await media.until(() => sockets.every(({ heard }) => heard.length > number));
    }
    for (const spy of spies) expect(spy).not.toHaveBeenCalled();
  });
});
