import { setTimeout as sleep } from 'node:timers/promises';
import { FRAME_MS } from '../dist/media/codecs/codec.js';
import { openBackend } from '../dist/media/engine/sockets/backends.js';
import { buildPackets } from './audio.js';
import { Histogram } from './histogram.js';
import { Leg } from './leg.js';
import { LEGS_PER_SOCKET, openStampedSockets } from './stamped-sockets.js';
import { serveInBatches, SLOTS, startTicker } from './ticker.js';

// A leg is deaf if less than this share of the packets due to it is audible.
const DEAF_SHARE = 0.1;

function serve(leg, frame) {
  leg.socket.poll(leg);
  leg.send(frame);
}

/** The callers' media. */
export class Generator {
  legs = [];
  shared = [];
  opening = [];
  videoSlots = Array.from({ length: SLOTS }, () => []);
  opened = 0;

  static async open(codec) {
    const generator = new Generator();
    generator.codec = codec;
    generator.packets = await buildPackets(codec);
    generator.backend = await openBackend('auto');
    generator.stamped = await openStampedSockets();
    // Never read. It takes RTCP, and the audio of calls that only signal.
    generator.sinkPort = (await generator.stamped.open()).port;
    return generator;
  }

  /** `connect` takes the leg's port and resolves to the far `port`, and any `srtp`. */
  async addLeg(connect, { talks = false }) {
    const index = this.opened++;
    const shared = await (this.opening[Math.floor(index / LEGS_PER_SOCKET)] ??= this.openShared());
    const { port, srtp } = await connect(shared.port);
    const socket = { send: (packet, bytes) => shared.send(packet, bytes, port) };
    const leg = new Leg(index, socket, this.codec, this.packets[talks ? 'speech' : 'noise'], srtp);
    this.legs.push(leg);
    shared.receivers.set(port, leg);
    return leg;
  }

  async openShared() {
    const socket = await this.stamped.open();
    if (this.shared.push(socket) === 1) startTicker(this.backend, this.tick);
    return socket;
  }

  /** A video leg has a socket of its own. From now on it is read, and sends, in each period. */
  serve(video) {
    this.videoSlots[video.index % SLOTS].push(video);
  }

  tick = (slot, frame) => {
    for (let index = slot; index < this.shared.length; index += SLOTS) {
      const socket = this.shared[index];
      for (const leg of socket.receivers.values()) leg.send(frame);
      socket.flush();
      socket.read();
    }
    serveInBatches(this.backend, this.videoSlots[slot], serve, frame);
  };

  /** Measures all legs and `subject` for `seconds`, or until `meanwhile` ends if that is later. */
  async measure(subject, seconds, meanwhile) {
    const legs = [...this.legs];
    const gaps = new Histogram();
    const before = subject.usage();
    const ownBefore = process.cpuUsage();
    const startMs = this.drain();
    for (const leg of legs) leg.startCounting(gaps, Math.ceil((seconds * 1000) / FRAME_MS));
    await Promise.all([sleep(seconds * 1000), meanwhile?.()]);
    const elapsedMs = this.drain() - startMs;
    const after = subject.usage();
    const own = process.cpuUsage(ownBefore);
    const counts = legs.map((leg) => leg.stopCounting());

    const due = Math.floor(elapsedMs / FRAME_MS);
    const heard = counts.filter(({ audible }) => audible !== undefined);
    const sum = (some, of) => some.reduce((total, count) => total + of(count), 0);
    // One packet may fall just outside the window; a real loss still shows in the sequence numbers.
    const missing = sum(counts, ({ received, skipped }) => Math.max(skipped, due - 1 - received));
    const result = {
      legs: legs.length,
      deliveredPct: 100 - (100 * missing) / (due * legs.length),
      audiblePct:
        (100 * sum(heard, ({ audible }) => audible)) /
        (sum(heard, ({ received }) => received) || 1),
      deaf: heard.filter(({ audible }) => audible < DEAF_SHARE * due).length,
      gapP99Ms: gaps.p99Ms,
      gapMaxMs: gaps.maxMs,
      cpuUs: (1e6 * (after.cpuMs - before.cpuMs)) / elapsedMs / legs.length,
      rssMib: after.rssMib,
      generatorCpuPct: (own.user + own.system) / elapsedMs / 10,
    };
    return { ...result, held: isHeld(result) };
  }

  /** Reads all that has arrived, and returns the time up to which that holds. */
  drain() {
    const nowMs = performance.now();
    for (const socket of this.shared) socket.read();
    return nowMs;
  }

  close() {
    this.legs = [];
    this.shared = [];
    this.backend.close();
    this.stamped.close();
  }
}

export const HELD = 'delivered ≥ 99.9%, audible ≥ 90%, no deaf leg, and gap p99 ≤ 25 ms';

function isHeld({ deliveredPct, audiblePct, deaf, gapP99Ms }) {
  return deliveredPct >= 99.9 && audiblePct >= 90 && deaf === 0 && gapP99Ms <= 25;
}
