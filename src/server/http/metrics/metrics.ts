import { Registry } from 'prom-client';
import type { ContentLibrary } from '../../../content/prompts/library.js';
import type { Engine } from '../../../media/engine/engine.js';
import type { JitterSurvey } from '../../../media/engine/messages.js';
import type { EventBus } from '../../../events/event-bus.js';
import type { UserAgent } from '../../../sip/user-agent.js';
import { type Handler, send } from '../respond.js';
import { CallMetrics } from './calls.js';
import { byLabel, counter, type MetricFamily, gauge, register } from './family.js';
import { mediaFamilies } from './media.js';
import { PROCESS_FAMILIES } from './process.js';
import { VideoMetrics } from './video.js';

export interface MetricSources {
  engine: Engine;
  eventBus: EventBus;
  library: ContentLibrary;
  conferences: { readonly size: number };
  /** The SIP user agent; undefined until it has started. */
  agent: () => UserAgent | undefined;
  /** By sink. */
  eventDrops: () => Record<string, number>;
  hepDrops: () => number;
  draining: () => boolean;
}

function serverFamilies(sources: MetricSources): MetricFamily[] {
  const { library, conferences, agent, eventDrops, hepDrops, draining } = sources;
  return [
    gauge('mscmld_conferences', 'Conferences that exist.', () => conferences.size),
    gauge('mscmld_draining', '1 once the server is waiting to stop.', () => Number(draining())),
    counter('mscmld_sip_refusals_total', 'SIP requests answered with an error.', () =>
      (agent()?.refusals().answered ?? []).map(({ count, ...labels }) => ({
        labels,
        value: count,
      })),
    ),
    counter(
      'mscmld_sip_turned_away_total',
      'Connections and messages turned away with no SIP response.',
      () => agent()?.refusals().unanswered ?? 0,
    ),
    counter('mscmld_cache_hits_total', 'Prompts found decoded.', () => library.stats().hits),
    counter('mscmld_cache_misses_total', 'Prompts to be decoded.', () => library.stats().misses),
    gauge('mscmld_cache_bytes', 'Memory that the prompt cache holds.', () => library.stats().bytes),
    counter('mscmld_events_dropped_total', 'Call events that a sink did not get.', () =>
      byLabel('sink', eventDrops()),
    ),
    counter('mscmld_hep_dropped_total', 'SIP messages not sent to the HEP collector.', hepDrops),
  ];
}

/** One server's metrics. Create it before the first call. It needs no closing. */
export class Metrics {
  private readonly registry = new Registry();
  private readonly engine: Engine;
  private surveyed: JitterSurvey[] = [];
  private scrape: Promise<string> | undefined;

  constructor(sources: MetricSources) {
    this.engine = sources.engine;
    const calls = new CallMetrics(this.registry);
    const video = new VideoMetrics(this.engine);
    sources.eventBus.subscribe((event, call) => {
      calls.onEvent(event, call);
      video.onEvent(event, call);
    });
    const media = [...mediaFamilies(this.engine, () => this.surveyed), ...video.families()];
    for (const family of [...serverFamilies(sources), ...media, ...PROCESS_FAMILIES]) {
      register(this.registry, family);
    }
  }

  /** Answers `/metrics`. Scrapes that overlap share one survey of the media threads. */
  readonly handler: Handler = async (_request, response) => {
    this.scrape ??= this.collect().finally(() => (this.scrape = undefined));
    send(response, 200, this.registry.contentType, await this.scrape);
  };

  private async collect(): Promise<string> {
    this.surveyed = await this.engine.survey();
    return this.registry.metrics();
  }
}
