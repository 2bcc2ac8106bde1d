/** What a trace is told of a message. For more than this, parse `bytes`. */
export type Summary = { bytes: Buffer; callId: string; sequenceMethod: string } & (
  { kind: 'request'; method: string; toTag?: string } | { kind: 'response'; status: number }
);

const START = /^(?:SIP\/2\.0 (\d+)|(\S+))/;
const CALL_ID = /\r\nCall-ID: (.*)/;
const SEQUENCE_METHOD = /\r\nCSeq: \S+[ \t]+(\S+)/;

/** Only for a message that we wrote, whose plain form needs no parser. */
export function summaryOfOwn(bytes: Buffer): Summary {
  const head = bytes.toString('utf8', 0, bytes.indexOf('\r\n\r\n'));
  const [, status, method = ''] = START.exec(head) ?? [];
  const callId = CALL_ID.exec(head)?.[1] ?? '';
  const sequenceMethod = SEQUENCE_METHOD.exec(head)?.[1] ?? '';
  return status
    ? { bytes, callId, sequenceMethod, kind: 'response', status: Number(status) }
    : { bytes, callId, sequenceMethod, kind: 'request', method };
}
