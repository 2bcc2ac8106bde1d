import { Counter, Histogram, type Registry } from 'prom-client';
import type { CallReporter } from '../../../events/call-reporter.js';
import type { CallEvent } from '../../../events/call-events.js';
import type { MediaQuality } from '../../../media/rtp/rtp-session.js';
import { SERVICES } from '../../../services/routes.js';
import { byLabel, counter, gauge, register } from './family.js';
import { FaxMetrics } from './faxes.js';

/** Counts calls and their requests from the event bus. */
export class CallMetrics {
  private readonly up: Record<string, number> = Object.fromEntries(
    SERVICES.map(({ name }) => [name, 0]),
  );
  private readonly started = { ...this.up };
  private readonly serviceOf = new Map<CallReporter, string>();
  private readonly requests: Counter<'request' | 'code' | 'reason'>;
  private readonly requestDuration: Histogram<'request'>;
  private readonly duration: Histogram;
  private readonly loss: Histogram;
  private readonly jitter: Histogram;
  private readonly faxes: FaxMetrics;

  constructor(registry: Registry) {
    const registers = [registry];
    this.faxes = new FaxMetrics(registry);
    const families = [
      gauge('mscmld_calls', 'Calls that are up.', () => byLabel('service', this.up)),
      counter('mscmld_calls_started_total', 'Calls taken.', () => byLabel('service', this.started)),
    ];
    for (const family of families) register(registry, family);
    this.requests = new Counter({
      name: 'mscmld_requests_total',
      help: 'MSCML requests that have had their response.',
      labelNames: ['request', 'code', 'reason'],
      registers,
    });
    this.requestDuration = new Histogram({
      name: 'mscmld_request_duration_seconds',
      help: 'Time from an MSCML request to its response.',
      labelNames: ['request'],
      buckets: [0.01, 0.1, 1, 3, 10, 30, 100, 300],
      registers,
    });
    this.duration = new Histogram({
      name: 'mscmld_call_duration_seconds',
      help: 'Length of each ended call.',
      buckets: [1, 10, 30, 60, 300, 900, 3600],
      registers,
    });
    this.loss = new Histogram({
      name: 'mscmld_call_loss_ratio',
      help: "Share of each ended call's incoming packets that were lost.",
      buckets: [0, 0.001, 0.01, 0.03, 0.1, 0.3],
      registers,
    });
    this.jitter = new Histogram({
      name: 'mscmld_call_jitter_seconds',
      help: 'Jitter of each call as it ended.',
      buckets: [0.001, 0.005, 0.01, 0.02, 0.05, 0.1],
      registers,
    });
  }

  onEvent(event: CallEvent, call: CallReporter): void {
    switch (event.type) {
      case 'call.started':
        this.started[event.service]++;
        return this.setService(call, event.service);
      case 'call.moved':
        return this.serviceOf.has(call) ? this.setService(call, event.service) : undefined;
      case 'call.ended':
        this.setService(call, undefined);
        this.duration.observe(event.durationMs / 1000);
        return event.quality && this.observeQuality(event.quality);
      case 'request.ended': {
        const { request, code, reason = 'none' } = event;
        this.requests.inc({ request, code, reason });
        this.faxes.onEvent(event);
        return this.requestDuration.observe({ request }, event.durationMs / 1000);
      }
      default:
    }
  }

  private setService(call: CallReporter, service: string | undefined): void {
    const former = this.serviceOf.get(call);
    if (former) this.up[former]--;
    if (!service) return void this.serviceOf.delete(call);
    this.serviceOf.set(call, service);
    this.up[service]++;
  }

  private observeQuality({ packetsReceived, packetsLost, jitterMs }: MediaQuality): void {
    if (packetsReceived === 0) return;
    this.loss.observe(packetsLost / (packetsLost + packetsReceived));
    this.jitter.observe(jitterMs / 1000);
  }
}
