import { endOfHead } from './headers.js';

/** What a trace gets for each message. For more than this, parse `bytes`. */
export type MessageSummary = { bytes: Buffer; callId: string; sequenceMethod: string } & (
  { kind: 'request'; method: string; toTag?: string } | { kind: 'response'; status: number }
);

const START = /^(?:SIP\/2\.0 (\d+)|(\S+))/;
const CALL_ID = /\r\nCall-ID: (.*)/;
const SEQUENCE_METHOD = /\r\nCSeq: \S+[ \t]+(\S+)/;

/** Only for messages that we formatted: their fixed layout needs no full parser. */
export function summaryOfOwn(bytes: Buffer): MessageSummary {
  const head = bytes.toString('utf8', 0, endOfHead(bytes));
  const [, status, method = ''] = START.exec(head) ?? [];
  const callId = CALL_ID.exec(head)?.[1] ?? '';
  const sequenceMethod = SEQUENCE_METHOD.exec(head)?.[1] ?? '';
  return status
    ? { bytes, callId, sequenceMethod, kind: 'response', status: Number(status) }
    : { bytes, callId, sequenceMethod, kind: 'request', method };
}
