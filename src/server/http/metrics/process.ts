import { counter, type MetricFamily, gauge } from './family.js';

/**
 * The standard process metrics. prom-client's default set would keep a timer running all the time.
 */
export const PROCESS_FAMILIES: MetricFamily[] = [
  counter('process_cpu_seconds_total', 'User and system CPU time of all threads.', () => {
    const { user, system } = process.cpuUsage();
    return (user + system) / 1e6;
  }),
  gauge('process_resident_memory_bytes', 'Resident memory.', () => process.memoryUsage.rss()),
  gauge('process_start_time_seconds', 'When the process started, since 1970.', () =>
    Math.round(performance.timeOrigin / 1000),
  ),
];
