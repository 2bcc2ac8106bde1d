import type { SocketBackend } from '../../sockets/socket.js';
import type { SpareTimeWork } from '../schedule.js';

// Both for each slot of 5 ms. In full packets, 490 Mbit/s for a thread and 30 for one receiver.
export const PACKETS_PER_SLOT = 256;
const PACKETS_PER_TURN = 16;
// A back end may send only when flushed. Flushing often makes that time count against the deadline.
const PACKETS_PER_FLUSH = 16;
// Processing and sending each get this much time however late the slot is, so that video never
// stalls.
const LEAST_WORK_MS = 0.25;

export interface PacedChannel {
  readonly failed: boolean;
  /** Does a tick's work, except for sending frames. */
  process(): void;
  /** Returns how many packets it sent. */
  transmit(maxPackets: number): number;
  fail(error: unknown): void;
}

/**
 * Does all of a thread's video work, in the time left after a slot's audio. Channels that don't fit
 * go first in the next slot.
 */
export class Pacer implements SpareTimeWork {
  /** The channels that have had a tick, and those that may have packets to send. */
  readonly toProcess = new Set<PacedChannel>();
  readonly toTransmit = new Set<PacedChannel>();

  constructor(private readonly backend: SocketBackend) {}

  run(untilMs: number): number {
    if (this.toProcess.size === 0 && this.toTransmit.size === 0) return 0;
    this.process(Math.max(untilMs, performance.now() + LEAST_WORK_MS));
    const sent = this.transmit(Math.max(untilMs, performance.now() + LEAST_WORK_MS));
    this.backend.flush();
    return sent / PACKETS_PER_SLOT;
  }

  private process(untilMs: number): void {
    for (const channel of this.toProcess) {
      this.toProcess.delete(channel);
      try {
        if (!channel.failed) channel.process();
      } catch (error) {
        channel.fail(error);
      }
      if (performance.now() >= untilMs) return;
    }
  }

  private transmit(untilMs: number): number {
    const { toTransmit } = this;
    let turns = toTransmit.size;
    let budget = PACKETS_PER_SLOT;
    let unflushed = 0;
    for (const channel of toTransmit) {
      if (turns === 0 || budget === 0) break;
      const share = Math.min(PACKETS_PER_TURN, Math.ceil(budget / turns--));
      const sent = sendFrom(channel, share);
      toTransmit.delete(channel);
      if (sent === share) toTransmit.add(channel);
      budget -= sent;
      if ((unflushed += sent) >= PACKETS_PER_FLUSH) {
        this.backend.flush();
        unflushed = 0;
      }
      if (performance.now() >= untilMs) break;
    }
    return PACKETS_PER_SLOT - budget;
  }
}

function sendFrom(channel: PacedChannel, maxPackets: number): number {
  try {
    return channel.failed ? 0 : channel.transmit(maxPackets);
  } catch (error) {
    channel.fail(error);
    return 0;
  }
}
