import type { Metric, Registry } from 'prom-client';

export interface MetricSample {
  value: number;
  labels?: Record<string, string | number>;
  /** For the series of a histogram. */
  metricName?: string;
}

/** A metric whose values are kept elsewhere, and only read by a scrape. */
export interface MetricFamily {
  name: string;
  type: 'counter' | 'gauge' | 'histogram';
  help: string;
  read(): number | MetricSample[];
}

export function counter(name: string, help: string, read: MetricFamily['read']): MetricFamily {
  return { name, type: 'counter', help, read };
}

export function gauge(name: string, help: string, read: MetricFamily['read']): MetricFamily {
  return { name, type: 'gauge', help, read };
}

export function byLabel(label: string, values: Record<string, number>): MetricSample[] {
  return Object.entries(values).map(([key, value]) => ({ labels: { [label]: key }, value }));
}

/**
 * prom-client's own counters and histograms can't be set to a value, so this registers an object
 * with only the `get` that a registry needs.
 */
export function register(registry: Registry, family: MetricFamily): void {
  const { name, type, help } = family;
  const get = (): object => {
    const read = family.read();
    return { name, type, help, values: typeof read === 'number' ? [{ value: read }] : read };
  };
  registry.registerMetric({ name, type, get } as unknown as Metric);
}
