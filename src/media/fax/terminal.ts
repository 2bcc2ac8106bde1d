import { statSync } from 'node:fs';
import { FAX_CODE } from './fax-code.js';
import { AudioTransport, SAMPLES_PER_MS, T38Transport } from './transports.js';
import type {
  FaxMode,
  FaxOutcome,
  IncomingPacket,
  OutgoingPacket,
  FaxProgress,
  StopReason,
  TerminalSetup,
} from './messages.js';
import { T30Session } from './t30-session.js';
import { loadSpandsp } from './spandsp.js';
import { MAX_PAGE_ROWS } from './tiff/page.js';

// T.30's timer T0. spandsp can mistake speech for a modem carrier, and then waits for ever.
const NOT_FAX_AFTER_MS = 60_000;

/** A T.30 terminal with no socket and no clock. It frees itself as soon as it has an `outcome`. */
export class Terminal {
  outcome: FaxOutcome | undefined = undefined;
  progress: FaxProgress;
  private readonly lib = loadSpandsp();
  private transport: AudioTransport | T38Transport;
  private session: T30Session;
  private elapsedMs = 0;
  private notFaxAtMs = NOT_FAX_AFTER_MS;

  constructor(
    private readonly setup: TerminalSetup,
    mode: FaxMode,
  ) {
    this.transport = this.transportFor(mode);
    this.session = new T30Session(this.lib, this.transport.t30, setup);
    this.progress = this.session.progress();
  }

  /** Restarts T.30 in the other mode, which is safe only until a page has been transferred. */
  switchTo(mode: FaxMode): void {
    if (this.outcome || this.transport instanceof AudioTransport === (mode.type === 'audio'))
      return;
    if (this.progress.pagesSent + this.progress.pagesReceived > 0) {
      return this.abort('The call changed between audio and T.38 after the first page');
    }
    this.session.end('stopped');
    this.free();
    this.transport = this.transportFor(mode);
    this.session = new T30Session(this.lib, this.transport.t30, this.setup);
    this.notFaxAtMs = this.elapsedMs + NOT_FAX_AFTER_MS;
    this.updateProgress(0);
  }

  /** Takes 8 kHz samples and returns as many. On T.38 it does nothing. */
  exchangeAudio(input: Int16Array): Int16Array | undefined {
    if (this.outcome || !(this.transport instanceof AudioTransport)) return undefined;
    const output = this.transport.exchange(input);
    this.updateProgress(input.length / SAMPLES_PER_MS);
    return output;
  }

  /** Takes packets, lets time pass, and returns the packets now due. On audio it does nothing. */
  exchangePackets(packets: IncomingPacket[], elapsedMs: number): OutgoingPacket[] | undefined {
    const { transport } = this;
    if (this.outcome || !(transport instanceof T38Transport)) return undefined;
    for (const packet of packets) {
      transport.receive(packet);
      this.updateProgress(0);
      if (this.outcome) return undefined;
    }
    const due = transport.advance(elapsedMs);
    this.updateProgress(elapsedMs);
    return due;
  }

  stop(reason: StopReason): void {
    if (!this.outcome) this.end(reason);
  }

  private transportFor(mode: FaxMode): AudioTransport | T38Transport {
    return mode.type === 'audio'
      ? new AudioTransport(this.lib, this.setup.calling)
      : new T38Transport(this.lib, this.setup.calling, mode);
  }

  private updateProgress(elapsedMs: number): void {
    this.elapsedMs += elapsedMs;
    const before = this.progress;
    const now = this.session.progress();
    const keys = Object.keys(now) as (keyof FaxProgress)[];
    if (keys.some((key) => now[key] !== before[key])) this.progress = now;
    const exceededLimit = this.exceededLimit(now.pagesReceived > before.pagesReceived);
    const notFax = !now.negotiated && this.elapsedMs >= this.notFaxAtMs;
    if (exceededLimit) this.abort(`The fax exceeds the limit of ${exceededLimit}`);
    else if (notFax || this.session.finished) this.end(undefined);
  }

  private exceededLimit(hasNewPage: boolean): string | undefined {
    const { limits, receivePath } = this.setup;
    if (this.elapsedMs > limits.maxDurationMs) return `${limits.maxDurationMs} ms`;
    // Limits memory: a page is held until it ends, and a blank row takes only one bit to send.
    if (this.session.rowsOfIncomingPage > MAX_PAGE_ROWS) return `${MAX_PAGE_ROWS} rows a page`;
    if (!hasNewPage || !receivePath) return undefined;
    if (this.progress.pagesReceived > limits.maxPages) return `${limits.maxPages} pages`;
    return statSync(receivePath).size > limits.maxBytes ? `${limits.maxBytes} bytes` : undefined;
  }

  private abort(problem: string): void {
    this.end('disconnect', { reason: 'disconnect', succeeded: false, problem });
  }

  private end(stop: StopReason | undefined, override?: Partial<FaxOutcome>): void {
    const outcome = { ...this.session.end(stop), ...override };
    // Packet loss is reported only if it did harm, not when ECM or a repeated command recovered
    // from it.
    const harmed = (!outcome.succeeded && !stop) || (outcome.errorBits & FAX_CODE.lineErrors) !== 0;
    if (harmed && this.transport instanceof T38Transport && this.transport.lostPackets) {
      outcome.errorBits |= FAX_CODE.packetLoss;
    }
    this.outcome = outcome;
    this.free();
  }

  private free(): void {
    this.transport.free();
    this.session.release();
  }
}
