import { ContentError } from '../../content/content-error.js';
import { checkSize } from '../../content/fetch/downloads.js';
import type { ContentLibrary } from '../../content/prompts/library.js';
import type { CallReporter } from '../../events/call-reporter.js';
import { DEFAULT_FAX_LIMITS } from '../../media/fax/job.js';
import { readDocument } from '../../media/fax/tiff/document.js';
import type { Page } from '../../media/fax/tiff/page.js';
import { Refusal } from '../../support/errors.js';

export interface DocumentList {
  sendUrls: string[];
  /** Otherwise a document that can't be loaded is left out. */
  stopOnError: boolean;
}

export interface Documents {
  /** Absent if the request has nothing to send. */
  pages?: Page[];
  /** The first document that was left out. */
  skipped?: ContentError;
}

function pagesIn(bytes: Uint8Array, url: string): Page[] {
  try {
    return readDocument(bytes, url);
  } catch (error) {
    throw error instanceof Refusal ? new ContentError(error.code, error.message, url) : error;
  }
}

/** Throws a `ContentError` if no document can be sent, or under `stopOnError` if any can't. */
export async function loadDocuments(
  { sendUrls, stopOnError }: DocumentList,
  library: ContentLibrary,
  reporter: CallReporter,
  signal: AbortSignal,
): Promise<Documents> {
  const documents: Documents = {};
  let heldBytes = 0;
  const load = async (url: string): Promise<void> => {
    const bytes = await library.loadBytes(url, signal);
    checkSize(bytes.length, DEFAULT_FAX_LIMITS.maxBytes - heldBytes, url);
    documents.pages = (documents.pages ?? []).concat(pagesIn(bytes, url));
    heldBytes += bytes.length;
  };
  for (const url of sendUrls) {
    try {
      await reporter.fetching(url, load(url));
    } catch (error) {
      if (stopOnError || !(error instanceof ContentError)) throw error;
      documents.skipped ??= error;
    }
  }
  if (documents.skipped && !documents.pages) throw documents.skipped;
  return documents;
}
