import { FAX_CODE } from './fax-code.js';
import type { FaxOutcome, FaxProgress, StopReason, TerminalSetup } from './messages.js';
import { bytesAt, Callbacks, type Pointer, type Spandsp } from './spandsp.js';

// T.30 frame types. The lowest bit of a DCS only says which side called.
const [DIS, DTC, DCS] = [0x80, 0x81, 0x82];
// In the second octet of a DIS: its bits 9 and 10.
const [HAS_DOCUMENT, CAN_RECEIVE] = [1, 2];
const T4_AND_T6_COMPRESSIONS = 0x0e;

// Completion codes, from t30.h.
const OK = 0;
const FILE_ERRORS = { first: 41, last: 46 };
const IDENT_UNACCEPTABLE = 51;
/** Can't train, incompatible, can't receive or send, resolution, size, bad or no answer to DCS. */
const NEGOTIATION_ERRORS = [6, 8, 9, 10, 11, 12, 14, 18, 20];
/** The far end sent DCN (disconnect) in place of its capabilities or its command. */
const EARLY_DISCONNECTS = [17, 35];

// Indexes into t30_stats_t, which holds only ints.
const [PAGES_SENT, PAGES_RECEIVED, ROWS, BAD_ROWS, STATUS] = [2, 3, 8, 11, 14];
const statistics = new Int32Array(32);

/** Controls one T.30 session by RFC 5022 Tables 4 and 5, and works out its outcome. */
export class T30Session {
  private readonly callbacks = new Callbacks();
  private negotiated = false;
  private remoteId = '';
  private remoteOffer = 0;
  private sending: boolean;
  private errorBits = 0;
  private sendWasRefused = false;

  constructor(
    private readonly lib: Spandsp,
    private readonly t30: Pointer,
    private readonly setup: TerminalSetup,
  ) {
    const { callbacks } = this;
    this.sending = setup.send !== undefined;
    lib.t30_set_tx_ident(t30, setup.localId);
    lib.t30_set_ecm_capability(t30, Number(setup.ecm));
    lib.t30_set_supported_compressions(t30, T4_AND_T6_COMPRESSIONS);
    lib.t30_set_tx_file(t30, setup.send?.path ?? '', -1, -1);
    lib.t30_set_rx_file(t30, setup.receivePath ?? '', -1);
    const onFrame = callbacks.incomingFrame((frame) => {
      if (frame[2] === DIS) this.remoteOffer = frame[4] ?? 0;
    });
    const onNegotiation = callbacks.event((frameType) => this.negotiate(frameType));
    const onPage = callbacks.event(() => this.checkPage());
    // Telling spandsp that more follows ends our last page with EOM, which keeps the line up for a
    // poll.
    const onLastPage = callbacks.event(() => Number(setup.calling && this.canPoll));
    lib.t30_set_real_time_frame_handler(t30, onFrame, null);
    lib.t30_set_phase_b_handler(t30, onNegotiation, null);
    lib.t30_set_phase_d_handler(t30, onPage, null);
    lib.t30_set_document_handler(t30, onLastPage, null);
  }

  get finished(): boolean {
    return !this.lib.t30_call_active(this.t30);
  }

  get rowsOfIncomingPage(): number {
    return this.sending ? 0 : this.statistic(ROWS);
  }

  progress(): FaxProgress {
    return {
      negotiated: this.negotiated,
      remoteId: this.remoteId,
      pagesSent: this.statistic(PAGES_SENT),
      pagesReceived: this.statistic(PAGES_RECEIVED),
    };
  }

  /** Closes the files. A partly received page is left out. */
  end(stop: StopReason | undefined): FaxOutcome {
    this.lib.t30_terminate(this.t30);
    const status = this.statistic(STATUS);
    const { pagesSent, pagesReceived } = this.progress();
    const errorBits = this.errorBits | this.errorBitsOf(status);
    const complete = status === OK && pagesSent + pagesReceived > 0;
    const problem = this.problemOf(status, complete, pagesSent);
    let reason: FaxOutcome['reason'] = complete ? 'complete' : 'disconnect';
    if (stop === 'stopped') reason = stop;
    else if (!stop && !this.negotiated) reason = 'notfax';
    return { reason, succeeded: problem === undefined, errorBits, problem };
  }

  release(): void {
    this.callbacks.release();
  }

  private get canPoll(): boolean {
    return this.setup.receivePath !== undefined && (this.remoteOffer & HAS_DOCUMENT) !== 0;
  }

  /**
   * Runs on each DIS, DTC and DCS, before spandsp acts on it. spandsp sends only if a file is set,
   * so this picks the direction.
   */
  private negotiate(frameType: number): number {
    const { send, receivePath, remoteId } = this.setup;
    this.negotiated = true;
    this.remoteId = this.readRemoteId();
    const trusted = remoteId === undefined || remoteId.trim() === this.remoteId;
    if (!trusted) this.errorBits |= FAX_CODE.wrongRemoteId;
    if ((frameType & ~1) === DCS) {
      this.sending = false;
      // Only a turnaround poll may receive from a far end with the wrong ID.
      return trusted || (send && receivePath) ? OK : IDENT_UNACCEPTABLE;
    }
    const pagesSent = this.statistic(PAGES_SENT);
    const hasPages = send !== undefined && pagesSent < send.pages;
    const wanted = frameType === DTC || (this.remoteOffer & CAN_RECEIVE) !== 0;
    const pollsInstead = frameType === DIS && this.canPoll && !(trusted && wanted);
    this.sending = hasPages && !pollsInstead;
    if (!trusted && (this.sending || !send)) return IDENT_UNACCEPTABLE;
    if (hasPages && wanted && !trusted) this.sendWasRefused = true;
    // Starts at `pagesSent`: after a change of page format spandsp reopens the file, and would
    // restart at page 1.
    this.lib.t30_set_tx_file(this.t30, send && this.sending ? send.path : '', pagesSent, -1);
    return OK;
  }

  private checkPage(): number {
    if (!this.sending && this.statistic(BAD_ROWS) > 0) this.errorBits |= FAX_CODE.lineErrors;
    return OK;
  }

  private readRemoteId(): string {
    const address = this.lib.t30_get_rx_ident(this.t30);
    const bytes = address ? bytesAt(address, this.lib.strlen(address)) : [];
    return String.fromCharCode(...bytes)
      .replace(/[^ -~]/g, '?')
      .trim();
  }

  private errorBitsOf(status: number): number {
    const disconnectedEarly = EARLY_DISCONNECTS.includes(status);
    if (!this.negotiated && !disconnectedEarly) return 0;
    if (status >= FILE_ERRORS.first && status <= FILE_ERRORS.last) {
      if (this.sending) return FAX_CODE.sourceError;
      // spandsp also reports a file error when the far end sends to us and we are set up only to
      // send.
      return this.setup.receivePath ? FAX_CODE.recordingError : FAX_CODE.sendNegotiation;
    }
    const { pagesSent, pagesReceived } = this.progress();
    const neverBegan = status === OK && pagesSent + pagesReceived === 0;
    if (!neverBegan && !disconnectedEarly && !NEGOTIATION_ERRORS.includes(status)) return 0;
    return this.sending ? FAX_CODE.sendNegotiation : FAX_CODE.receiveNegotiation;
  }

  private problemOf(status: number, complete: boolean, pagesSent: number): string | undefined {
    if (status === IDENT_UNACCEPTABLE || this.sendWasRefused) {
      return `The far end is "${this.remoteId}", not "${this.setup.remoteId}"`;
    }
    if (!this.negotiated && !EARLY_DISCONNECTS.includes(status)) return 'No fax machine was heard';
    if (status !== OK) return this.lib.t30_completion_code_to_str(status);
    if (!complete) return 'No page was sent or received';
    const pages = this.setup.send?.pages ?? 0;
    if (pagesSent > 0 && pagesSent < pages)
      return `The far end took ${pagesSent} of ${pages} pages`;
    return undefined;
  }

  private statistic(index: number): number {
    this.lib.t30_get_transfer_statistics(this.t30, statistics);
    return statistics[index];
  }
}
