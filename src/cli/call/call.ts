import { isIP } from 'node:net';
import { formatHostPort, type SipUri } from '../../sip/message/uri.js';
import type { Network } from '../../sip/transport/network.js';
import { SOCKET_NETWORK } from '../../sip/transport/socket-network.js';
import type { Trace } from '../../sip/types.js';
import { waitAtMost } from '../../support/async.js';
import { messageOf, Refusal } from '../../support/errors.js';
import { Timer } from '../../support/timer.js';
import { Caller } from '../../apps/testing/caller.js';
import type { Phone } from '../../apps/testing/phone.js';
import { saveHeard } from '../audio-files.js';
import { EXIT, Failure } from '../exit.js';
import { LadderPrinter } from '../ladder-printer.js';
import type { Output } from '../terminal.js';
import type { CallFlags } from './flags.js';
import { isWav, saveSeen, videoSummary } from './media.js';
import { StepRunner } from './step-runner.js';
import type { CallPlan } from './plan.js';

const BYE_TIMEOUT_MS = 2000;
// The last of the audio may still be on its way when the steps end.
const TAIL_MS = 200;

export interface CallCommandIo extends Output {
  /** Calls the listener on Ctrl-C, until the function that it returns is called. */
  onInterrupt: (listener: () => void) => () => void;
  network?: Network;
}

/** Tries IPv4 first, since a server on "localhost" usually listens there. */
async function localAddressFor({ host }: SipUri, network: Network): Promise<string> {
  try {
    const address = isIP(host)
      ? host
      : await network.lookup(host, 4).catch(() => network.lookup(host, 6));
    return await network.localAddressFor(address);
  } catch (error) {
    throw new Refusal(503, `Can't reach the host ${host}: ${messageOf(error)}`);
  }
}

/** One run of `mscmld call`. */
export class CallCommand {
  private readonly stop = new AbortController();
  private readonly limit = new Timer();
  private readonly silence = new Timer();
  private readonly ladder: LadderPrinter;
  private serverResponded = false;
  private caller: Caller | undefined;
  /** Kept apart from `caller`, since early media can arrive on a call that is never answered. */
  private phone: Phone | undefined;

  constructor(
    private readonly plan: CallPlan,
    private readonly flags: CallFlags,
    private readonly io: CallCommandIo,
  ) {
    const detail = flags.verbose ? 'whole' : 'usual';
    this.ladder = new LadderPrinter(io, { detail, masksDigits: plan.masksDigits });
  }

  /** Always hangs up and saves, however the call ends. Rejects with a `Failure`. */
  async run(): Promise<void> {
    const stopListening = this.io.onInterrupt(() =>
      this.stop.abort(new Failure(EXIT.interrupted, 'Interrupted')),
    );
    this.startTimers();
    let failure: Failure | undefined;
    try {
      await this.dialAndRunSteps();
    } catch (error) {
      failure = this.failureOf(this.stop.signal.aborted ? this.stop.signal.reason : error);
    }
    this.limit.clear();
    this.silence.clear();
    await this.finish().finally(stopListening);
    if (failure) throw failure;
  }

  private startTimers(): void {
    const { uri, timeoutMs, connectTimeoutMs } = this.plan;
    const place = uri.port ? formatHostPort(uri.host, uri.port) : uri.host;
    const silent = new Failure(
      EXIT.noServer,
      `No answer from ${place}; is a server running there?`,
    );
    const late = new Failure(
      EXIT.timeout,
      `The call passed its --timeout of ${this.flags.timeout}`,
    );
    this.silence.set(connectTimeoutMs, () => this.stop.abort(silent));
    this.limit.set(timeoutMs, () => this.stop.abort(this.serverResponded ? late : silent));
  }

  private readonly trace: Trace = (direction, message, peer) => {
    if (direction === 'received') {
      this.serverResponded = true;
      this.silence.clear();
    }
    this.ladder.trace(direction, message, peer);
  };

  private async dialAndRunSteps(): Promise<void> {
    const { plan, stop, trace } = this;
    const { network = SOCKET_NETWORK } = this.io;
    const host = plan.dial.host ?? (await localAddressFor(plan.uri, network));
    const onEarlyMedia = ({ phone }: Caller): void => void (this.phone = phone);
    const options = { ...plan.dial, host, network, trace, onEarlyMedia, signal: stop.signal };
    const caller = (this.caller = await Caller.dial(plan.uri.text, options));
    this.phone = caller.phone;
    const runner = new StepRunner(caller, this.ladder, stop, this.flags.keysAs);
    if (plan.dial.mscml) runner.expectResponse();
    await runner.run(plan.steps);
    if (this.flags.save)
      await waitAtMost(
        caller.ended.then(() => undefined),
        TAIL_MS,
      );
  }

  private failureOf(error: unknown): Failure | undefined {
    if (error instanceof Failure) return error;
    const cause = this.ladder.redact(messageOf(error));
    if (!(error instanceof Refusal)) return new Failure(EXIT.failed, cause);
    if (!this.serverResponded) return new Failure(EXIT.noServer, cause);
    // RFC 4240 3.2: an announcement that is played before any answer ends with 487.
    const isEarly = this.plan.uri.parameters.get('early')?.toLowerCase() === 'yes';
    if (isEarly && error.code === 487) return undefined;
    return new Failure(EXIT.failed, `The ${this.caller ? 'request' : 'call'} failed: ${cause}`);
  }

  private async finish(): Promise<void> {
    const { caller, phone, flags } = this;
    if (caller) await waitAtMost(caller.session.bye(), BYE_TIMEOUT_MS);
    await caller?.close();
    if (phone?.video) this.ladder.note(videoSummary(phone.video));
    if (!flags.save) return;
    if (!phone) return this.ladder.note('Not answered, so nothing is saved');
    if (!isWav(flags.save)) {
      const frames = await saveSeen(flags.save, phone);
      return this.ladder.note(`Saved the audio and ${frames} frames of video in ${flags.save}`);
    }
    const seconds = await saveHeard(flags.save, phone);
    this.ladder.note(`Saved ${seconds.toFixed(2)} s of audio in ${flags.save}`);
  }
}
