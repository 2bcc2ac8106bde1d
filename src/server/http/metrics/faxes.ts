import { Counter, type Registry } from 'prom-client';
import type { RequestEnded } from '../../../events/call-events.js';

/**
 * The fax codes for no pages, received and sent. They are exported from zero, so that `rate()` sees
 * the first of each.
 */
const USUAL_FAX_CODES = [0, 5, 9];

/** Counts faxes and their pages as they end. */
export class FaxMetrics {
  private readonly faxes: Counter<'faxcode'>;
  private readonly pages: Counter<'direction'>;

  constructor(registry: Registry) {
    this.faxes = new Counter({
      name: 'mscmld_faxes_total',
      help: 'Fax requests that have ended.',
      labelNames: ['faxcode'],
      registers: [registry],
    });
    this.pages = new Counter({
      name: 'mscmld_fax_pages_total',
      help: 'Whole fax pages.',
      labelNames: ['direction'],
      registers: [registry],
    });
    for (const faxcode of USUAL_FAX_CODES) this.faxes.inc({ faxcode }, 0);
    this.countPages(0, 0);
  }

  onEvent({ faxCode, pagesSent = 0, pagesReceived = 0 }: RequestEnded): void {
    if (faxCode === undefined) return;
    this.faxes.inc({ faxcode: faxCode });
    this.countPages(pagesSent, pagesReceived);
  }

  private countPages(sent: number, received: number): void {
    this.pages.inc({ direction: 'sent' }, sent);
    this.pages.inc({ direction: 'received' }, received);
  }
}
