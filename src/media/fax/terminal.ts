import { statSync } from 'node:fs';
import { FAX_CODE } from './fax-code.js';
import { AudioFrontEnd, SAMPLES_PER_MS, T38FrontEnd } from './front-end.js';
import type {
  Carrier,
  Ending,
  IncomingPacket,
  OutgoingPacket,
  Progress,
  StopReason,
  TerminalSetup,
} from './messages.js';
import { Procedure } from './procedure.js';
import { loadSpandsp } from './spandsp.js';
import { MAX_PAGE_ROWS } from './tiff/page.js';

// T.30's timer T0. spandsp can mistake speech for a modem carrier, and then waits for ever.
const NOT_FAX_AFTER_MS = 60_000;

/** A T.30 terminal with no socket and no clock. It frees itself as soon as it has an `outcome`. */
export class Terminal {
  ending: Ending | undefined = undefined;
  progress: Progress;
  private readonly lib = loadSpandsp();
  private front: AudioFrontEnd | T38FrontEnd;
  private procedure: Procedure;
  private elapsedMs = 0;
  private notFaxAtMs = NOT_FAX_AFTER_MS;

  constructor(
    private readonly setup: TerminalSetup,
    carrier: Carrier,
  ) {
    this.front = this.frontEndFor(carrier);
    this.procedure = new Procedure(this.lib, this.front.t30, setup);
    this.progress = this.procedure.progress();
  }

  /** Restarts T.30 in the other mode, which is safe only until a page has been transferred. */
  switchTo(carrier: Carrier): void {
    if (this.ending || this.front instanceof AudioFrontEnd === (carrier.type === 'audio')) return;
    if (this.progress.pagesSent + this.progress.pagesReceived > 0) {
      return this.abort('The call changed between audio and T.38 after the first page');
    }
    this.procedure.end('stopped');
    this.free();
    this.front = this.frontEndFor(carrier);
    this.procedure = new Procedure(this.lib, this.front.t30, this.setup);
    this.notFaxAtMs = this.elapsedMs + NOT_FAX_AFTER_MS;
    this.review(0);
  }

  /** Takes 8 kHz samples and returns as many. On T.38 it does nothing. */
  exchangeAudio(heard: Int16Array): Int16Array | undefined {
    if (this.ending || !(this.front instanceof AudioFrontEnd)) return undefined;
    const said = this.front.exchange(heard);
    this.review(heard.length / SAMPLES_PER_MS);
    return said;
  }

  /** Takes packets, lets time pass, and returns the packets now due. On audio it does nothing. */
  exchangePackets(packets: IncomingPacket[], elapsedMs: number): OutgoingPacket[] | undefined {
    const { front } = this;
    if (this.ending || !(front instanceof T38FrontEnd)) return undefined;
    for (const packet of packets) {
      front.receive(packet);
      this.review(0);
      if (this.ending) return undefined;
    }
    const due = front.advance(elapsedMs);
    this.review(elapsedMs);
    return due;
  }

  stop(reason: StopReason): void {
    if (!this.ending) this.end(reason);
  }

  private frontEndFor(carrier: Carrier): AudioFrontEnd | T38FrontEnd {
    return carrier.type === 'audio'
      ? new AudioFrontEnd(this.lib, this.setup.calling)
      : new T38FrontEnd(this.lib, this.setup.calling, carrier);
  }

  private review(elapsedMs: number): void {
    this.elapsedMs += elapsedMs;
    const before = this.progress;
    const now = this.procedure.progress();
    const keys = Object.keys(now) as (keyof Progress)[];
    if (keys.some((key) => now[key] !== before[key])) this.progress = now;
    const excess = this.excess(now.pagesReceived > before.pagesReceived);
    const unheard = !now.negotiated && this.elapsedMs >= this.notFaxAtMs;
    if (excess) this.abort(`The fax exceeds the limit of ${excess}`);
    else if (unheard || this.procedure.finished) this.end(undefined);
  }

  private excess(hasNewPage: boolean): string | undefined {
    const { limits, receivePath } = this.setup;
    if (this.elapsedMs > limits.maxDurationMs) return `${limits.maxDurationMs} ms`;
    // A page grows in memory until it ends, and a blank row costs its sender a single bit.
    if (this.procedure.rowsOfIncomingPage > MAX_PAGE_ROWS) return `${MAX_PAGE_ROWS} rows a page`;
    if (!hasNewPage || !receivePath) return undefined;
    if (this.progress.pagesReceived > limits.maxPages) return `${limits.maxPages} pages`;
    return statSync(receivePath).size > limits.maxBytes ? `${limits.maxBytes} bytes` : undefined;
  }

  private abort(problem: string): void {
    this.end('disconnect', { reason: 'disconnect', succeeded: false, problem });
  }

  private end(stop: StopReason | undefined, verdict?: Partial<Ending>): void {
    const ending = { ...this.procedure.end(stop), ...verdict };
    // Packet loss is reported only if it did harm, not when ECM or a repeated command recovered
    // from it.
    const harmed = (!ending.succeeded && !stop) || (ending.troubles & FAX_CODE.lineErrors) !== 0;
    if (harmed && this.front instanceof T38FrontEnd && this.front.lostPackets) {
      ending.troubles |= FAX_CODE.packetLoss;
    }
    this.ending = ending;
    this.free();
  }

  private free(): void {
    this.front.free();
    this.procedure.release();
  }
}
