import type { ConfigureLegRequest, KeypressReport } from '../../languages/mscml/requests.js';
import type { MscmlNotification } from '../../languages/mscml/responses.js';
import type { SignalType } from '../../media/dsp/tones/tone-detector.js';
import type { CallContext } from '../../operations/call-context.js';
import type { PressReport } from '../../operations/collect/key-input.js';

/** Sends a call's keys and tones as MSCML notifications, once `<subscribe>` asks (RFC 5022 7). */
export class Subscriptions {
  private keypresses: KeypressReport = 'none';
  private readonly signals = new Set<SignalType>();

  constructor(
    private readonly call: CallContext,
    private readonly notify: (notification: MscmlNotification) => void,
  ) {
    call.keyInput.onPress = (report) => this.notifyPress(report);
    call.onSignal = (signal) => this.signals.has(signal) && notify({ type: 'signal', signal });
  }

  change({ keypress, signals }: ConfigureLegRequest): void {
    const { leg, reporter, server } = this.call;
    if (keypress) this.keypresses = keypress.report;
    if (keypress?.maskDigits) reporter.maskDigits();
    if (!signals) return;
    for (const { type, report } of signals) this.signals[report ? 'add' : 'delete'](type);
    leg?.watchSignals(this.signals.size > 0 ? server.settings.toneRegion : undefined);
  }

  private notifyPress({ key: digit, method, gapMs: interDigitMs }: PressReport): void {
    const length = method === 'standard' ? 'standard' : 'long';
    if (this.keypresses !== length && this.keypresses !== 'both') return;
    const { phase: command, durationMs } = this.call.operations.status;
    this.notify({
      type: 'keypress',
      digit,
      length,
      method,
      interDigitMs,
      status: { command, durationMs },
    });
  }
}
