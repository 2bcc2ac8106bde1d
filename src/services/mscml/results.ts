// The results of operations, as the attributes of an MSCML response (RFC 5022 10).
import { ContentError, ContentForbidden, OriginRefusal } from '../../content/content-error.js';
import type { FaultyRequest } from '../../languages/mscml/read.js';
import type { RequestType } from '../../languages/mscml/requests.js';
import type { MscmlResponse } from '../../languages/mscml/responses.js';
import type { CollectResult } from '../../operations/collect/collect.js';
import type { FaxResult } from '../../operations/fax/fax.js';
import type { PlayProgress, PlayResult } from '../../operations/play/prompt.js';
import type { RecordResult } from '../../operations/record/record.js';
import type { Refusal } from '../../support/errors.js';

/** A response without what its request already tells. Its code is 200 unless it says otherwise. */
export type ResponseFields = Partial<Omit<MscmlResponse, 'request' | 'id'>>;

export const SERVER_ERROR: ResponseFields = { code: 500, text: 'Server Error', reason: 'error' };

// Section 10 requires these even of a request that never ran.
const PLAYED_NOTHING = { playDurationMs: 0, playOffsetMs: 0 };
const FAXED_NOTHING = { faxCode: 0, pagesSent: 0, pagesReceived: 0 };
const REQUIRED: Partial<Record<RequestType, ResponseFields>> = {
  play: PLAYED_NOTHING,
  playcollect: { ...PLAYED_NOTHING, digits: '' },
  playrecord: { ...PLAYED_NOTHING, digits: '', recordedBytes: 0, recordedMs: 0 },
  faxplay: FAXED_NOTHING,
  faxrecord: FAXED_NOTHING,
};

export function responseTo(
  { type, id }: { type: RequestType; id?: string },
  fields: ResponseFields,
): MscmlResponse {
  return Object.assign({ request: type, id, code: 200, text: 'OK' }, REQUIRED[type], fields);
}

export function responseToFault(fault: FaultyRequest): MscmlResponse {
  return responseTo(fault, { code: 400, text: fault.text });
}

function errorFields(error: ContentError | Refusal | undefined): ResponseFields | undefined {
  if (!error) return undefined;
  const { code, message: text } = error;
  if (!(error instanceof ContentError)) return { code, text, reason: 'error' };
  return {
    code: error instanceof ContentForbidden ? 403 : 500,
    text,
    reason: 'error',
    errorInfo: {
      code,
      text: error instanceof OriginRefusal ? error.phrase : text,
      context: error.url,
    },
  };
}

function playFields({ durationMs, offsetMs }: PlayProgress): ResponseFields {
  return { playDurationMs: durationMs, playOffsetMs: offsetMs };
}

export function fromPlay(result: PlayResult): ResponseFields {
  const reason = result.reason === 'completed' ? 'EOF' : result.reason;
  return { ...playFields(result), reason, ...errorFields(result.error) };
}

export function fromCollect({
  played,
  reason,
  digits,
  name,
  error,
}: CollectResult): ResponseFields {
  return { ...playFields(played), reason, digits, name, ...errorFields(error) };
}

export function fromRecord({ played, reason, digits, file, error }: RecordResult): ResponseFields {
  const recorded = file && { recordedBytes: file.bytes, recordedMs: file.addedMs };
  return { ...playFields(played), reason, digits, ...recorded, ...errorFields(error) };
}

export function fromFax({ error, ...fields }: FaxResult): ResponseFields {
  return { ...fields, ...errorFields(error) };
}

/** Section 8 prescribes the text of a failed `<managecontent>`; the cause is in `<error_info>`. */
export function fromContentError(error: ContentError): ResponseFields {
  const fields = { ...errorFields(error) };
  return fields.code === 500 ? { ...fields, ...SERVER_ERROR } : fields;
}
