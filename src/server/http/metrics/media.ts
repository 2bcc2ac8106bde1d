import type { Engine } from '../../../media/engine/engine.js';
import type { JitterSurvey } from '../../../media/engine/messages.js';
import {
  LATENESS_BOUNDS_MS,
  type ThreadMeter,
  type Traffic,
} from '../../../media/engine/thread-meter.js';
import { counter, type MetricFamily, gauge, type MetricSample } from './family.js';

const LATENESS = 'mscmld_tick_lateness_seconds';

function sumOf<T>(items: readonly T[], valueOf: (item: T) => number): number {
  return items.reduce((sum, item) => sum + valueOf(item), 0);
}

function latenessOf({ lateness }: ThreadMeter, thread: number): MetricSample[] {
  let ticks = 0;
  const buckets = lateness.ticks.map((count, bucket) => {
    const le = bucket < LATENESS_BOUNDS_MS.length ? LATENESS_BOUNDS_MS[bucket] / 1000 : '+Inf';
    return { metricName: `${LATENESS}_bucket`, labels: { le, thread }, value: (ticks += count) };
  });
  return [
    ...buckets,
    { metricName: `${LATENESS}_sum`, labels: { thread }, value: lateness.sumMs / 1000 },
    { metricName: `${LATENESS}_count`, labels: { thread }, value: ticks },
  ];
}

/** `surveyed` gives the result of this scrape's `engine.survey`. */
export function mediaFamilies(engine: Engine, surveyed: () => JitterSurvey[]): MetricFamily[] {
  const total = (count: keyof Traffic) => () => sumOf(engine.meters, (each) => each.total(count));
  const ofThreads = (stat: 'load' | 'legs') => () =>
    engine.threadStats().map((stats, thread) => ({ labels: { thread }, value: stats[stat] }));
  const meanJitterMs = (): number =>
    sumOf(surveyed(), ({ sumMs }) => sumMs) / (sumOf(surveyed(), ({ streams }) => streams) || 1);
  return [
    {
      name: LATENESS,
      type: 'histogram',
      help: 'How long after its due time each tick of a media thread began.',
      read: () => engine.meters.flatMap(latenessOf),
    },
    gauge(
      'mscmld_thread_load_ratio',
      'Share of the last second spent on media.',
      ofThreads('load'),
    ),
    gauge('mscmld_thread_legs', 'Legs on each media thread.', ofThreads('legs')),
    counter('mscmld_thread_restarts_total', 'Media threads that died.', () => engine.deaths),
    gauge('mscmld_rtp_free_port_pairs', 'Port pairs left for calls.', () => engine.freePortPairs),
    counter('mscmld_rtp_sent_packets_total', 'RTP packets sent.', total('packetsSent')),
    counter('mscmld_rtp_received_packets_total', 'RTP packets received.', total('packetsReceived')),
    counter(
      'mscmld_rtp_lost_packets_total',
      'RTP packets that went missing.',
      total('packetsLost'),
    ),
    counter('mscmld_rtp_late_packets_total', 'RTP packets too late to play.', total('packetsLate')),
    counter(
      'mscmld_rtp_concealed_seconds_total',
      'Audio made up in place of missing packets.',
      () => total('concealedMs')() / 1000,
    ),
    gauge(
      'mscmld_rtp_mean_jitter_seconds',
      'Mean jitter of the calls that are up.',
      () => meanJitterMs() / 1000,
    ),
    gauge(
      'mscmld_rtp_max_jitter_seconds',
      'Worst jitter among the calls that are up.',
      () => Math.max(0, ...surveyed().map(({ worstMs }) => worstMs)) / 1000,
    ),
  ];
}
