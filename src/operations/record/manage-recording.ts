import { ContentError } from '../../content/content-error.js';
import type { ManageContentRequest } from '../../languages/mscml/requests.js';
import { failure, type Outcome, type Resources } from '../operation.js';

function carryOut(request: ManageContentRequest, { recordings, http }: Resources): Promise<void> {
  if (request.action === 'delete') return recordings.remove(request.sourceUrl);
  const { sourceUrl, destinationUrl: url, method, mimeType, fieldName, timeoutMs } = request;
  return recordings.move(sourceUrl, (path) =>
    http.upload({ path, url, method, mimeType, fieldName, timeoutMs }),
  );
}

/** `<managecontent>` (RFC 5022 8). It runs beside the call's other requests, and outlives a hang-up. */
export async function manageContent(
  request: ManageContentRequest,
  resources: Resources,
): Promise<Outcome> {
  try {
    await carryOut(request, resources);
    return {};
  } catch (error) {
    if (!(error instanceof ContentError)) throw error;
    const outcome = failure(error);
    // Section 8 prescribes this text; the cause is in <error_info>.
    return outcome.code === 500 ? { ...outcome, text: 'Server Error' } : outcome;
  }
}
