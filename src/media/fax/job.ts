import { Refusal } from '../../support/errors.js';
import type { FaxOutcome, FaxLimits, OutgoingPacket, FaxProgress } from './messages.js';
import { MAX_PAGES, type Page } from './tiff/page.js';

export const DEFAULT_FAX_LIMITS: FaxLimits = {
  maxPages: 500,
  maxBytes: 32 * 2 ** 20,
  maxDurationMs: 4 * 3_600_000,
};

/** A row of RFC 5022 Table 4 or 5. */
export interface FaxJob {
  /** True for `<faxplay>`, false for `<faxrecord>`, whoever placed the SIP call. */
  calling: boolean;
  /** The pages to send, from `readDocument`. Several documents are simply concatenated. */
  pages?: Page[];
  /** Whether pages may be received, that is, the request has a `recurl`. */
  receive: boolean;
  localId?: string;
  remoteId?: string;
  /** Error correction is offered unless this is false. */
  ecm?: boolean;
  limits?: Partial<FaxLimits>;
}

/** Called in order, once for each `receiveAudio` in audio mode and each `advance` in T.38 mode. */
export interface FaxOutput {
  audio(pcm: Int16Array): void;
  packets(packets: OutgoingPacket[]): void;
  progress?(progress: FaxProgress): void;
}

export interface FaxSessionResult extends Pick<FaxOutcome, 'reason' | 'problem'> {
  faxCode: number;
  pagesSent: number;
  pagesReceived: number;
  remoteId: string;
  /** A TIFF of the whole pages that arrived, if any did, however the fax ended. */
  received: Uint8Array | undefined;
}

export function checkJob({ pages, receive, localId = '' }: FaxJob): void {
  if (pages ? pages.length === 0 : !receive) {
    throw new Refusal(400, 'A fax needs a document to send, a recurl, or both');
  }
  if (pages && pages.length > MAX_PAGES) {
    throw new Refusal(400, `A fax can't have more than ${MAX_PAGES} pages`);
  }
  if (!/^[ -~]{0,20}$/.test(localId)) {
    throw new Refusal(400, 'lclid must be at most 20 printable ASCII characters');
  }
}
