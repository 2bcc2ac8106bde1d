import { Timer } from '../../support/timer.js';

export const SHORTEST_INTERVAL_MS = 250;

export interface TalkerReport {
  conferenceId: string;
  /** The participants that may talk, heard or not. */
  talkerCount: number;
  /** The Call-IDs of those now heard. */
  activeCallIds: string[];
}

/** Looks at who is heard once an interval, and reports it if it has changed (RFC 5022 5.7). */
export class TalkerReports {
  private readonly timer = new Timer();
  private reported = '';

  constructor(
    private readonly callIdsHeard: () => string[],
    private readonly report: (callIds: string[]) => void,
  ) {}

  /** A new subscription is told who is talking even if that has not changed. */
  start(intervalMs: number): void {
    this.reported = '';
    this.lookAfter(intervalMs);
  }

  stop(): void {
    this.timer.clear();
  }

  private lookAfter(intervalMs: number): void {
    this.timer.set(Math.max(intervalMs, SHORTEST_INTERVAL_MS), () => {
      const callIds = this.callIdsHeard();
      const summary = callIds.toSorted().join('\n');
      if (summary !== this.reported) this.report(callIds);
      this.reported = summary;
      this.lookAfter(intervalMs);
    });
  }
}
