import type { FaxMode, IncomingPacket, OutgoingPacket } from './messages.js';
import { Callbacks, type Pointer, type Spandsp } from './spandsp.js';

export const SAMPLES_PER_MS = 8;
// spandsp changes modems and sends packets only between function calls, so time is fed to it in
// small steps.
const STEP_SAMPLES = 160;
const [V27TER, V29, V17] = [1, 2, 4];
/** In the first octet of an IFP packet: it holds data, not an indicator. */
const DATA = 0x40;
const NO_SIGNAL = Uint8Array.of(0);

/** T.30 through modems, at 8 kHz. */
export class AudioTransport {
  readonly t30: Pointer;
  private readonly fax: Pointer;

  constructor(
    private readonly lib: Spandsp,
    calling: boolean,
  ) {
    this.fax = lib.fax_init(null, Number(calling));
    this.t30 = lib.fax_get_t30_state(this.fax);
    lib.fax_set_transmit_on_idle(this.fax, 1);
    lib.t30_set_supported_modems(this.t30, V27TER | V29 | V17);
  }

  exchange(input: Int16Array): Int16Array {
    // spandsp filters its input in place.
    const pcm = input.slice();
    for (let at = 0; at < pcm.length; at += STEP_SAMPLES) {
      const step = pcm.subarray(at, at + STEP_SAMPLES);
      this.lib.fax_rx(this.fax, step, step.length);
      this.lib.fax_tx(this.fax, step.fill(0), step.length);
    }
    return pcm;
  }

  free(): void {
    this.lib.fax_free(this.fax);
  }
}

/** T.30 through the IFP packets of T.38. */
export class T38Transport {
  readonly t30: Pointer;
  lostPackets = false;
  private readonly callbacks = new Callbacks();
  private readonly terminal: Pointer;
  private readonly core: Pointer;
  private readonly outgoing: OutgoingPacket[] = [];
  private nextSequence: number | undefined = undefined;

  constructor(
    private readonly lib: Spandsp,
    calling: boolean,
    { version, maxBitRate }: Extract<FaxMode, { type: 't38' }>,
  ) {
    const send = this.callbacks.packet((ifp, copies) => this.queue(ifp, copies));
    this.terminal = lib.t38_terminal_init(null, Number(calling), send, null);
    this.t30 = lib.t38_terminal_get_t30_state(this.terminal);
    this.core = lib.t38_terminal_get_t38_core_state(this.terminal);
    lib.t38_set_t38_version(this.core, version);
    const faster = (maxBitRate >= 9600 ? V29 : 0) | (maxBitRate >= 14400 ? V17 : 0);
    lib.t30_set_supported_modems(this.t30, V27TER | faster);
  }

  receive({ sequence, ifp }: IncomingPacket): void {
    if (sequence !== (this.nextSequence ?? sequence)) this.lostPackets = true;
    this.nextSequence = (sequence + 1) & 0xffff;
    if (ifp.length > 0) this.lib.t38_core_rx_ifp_packet(this.core, ifp, ifp.length, sequence);
  }

  advance(elapsedMs: number): OutgoingPacket[] {
    for (let left = Math.round(elapsedMs * SAMPLES_PER_MS); left > 0; left -= STEP_SAMPLES) {
      this.lib.t38_terminal_send_timeout(this.terminal, Math.min(left, STEP_SAMPLES));
    }
    return this.outgoing.splice(0);
  }

  free(): void {
    this.lib.t38_terminal_free(this.terminal);
    this.callbacks.release();
  }

  /**
   * spandsp asks to repeat the data packet that ends a signal, but analysers take the repeats for a
   * broken frame. So a no-signal indicator is repeated instead, and carries that packet as
   * redundancy.
   */
  private queue(ifp: Uint8Array, copies: number): void {
    if (copies === 1 || !(ifp[0] & DATA)) this.outgoing.push({ ifp, copies });
    else this.outgoing.push({ ifp, copies: 1 }, { ifp: NO_SIGNAL, copies });
  }
}
