import type { FaxOutcome } from './messages.js';

/** RFC 5022 Table 6. */
export const FAX_CODE = {
  succeeded: 1,
  partial: 2,
  received: 4,
  sent: 8,
  wrongRemoteId: 16,
  sourceError: 32,
  recordingError: 64,
  sendNegotiation: 128,
  receiveNegotiation: 256,
  packetLoss: 1024,
  lineErrors: 2048,
} as const;

export function faxCodeOf(outcome: FaxOutcome, pagesSent: number, pagesReceived: number): number {
  const moved = (pagesSent ? FAX_CODE.sent : 0) | (pagesReceived ? FAX_CODE.received : 0);
  if (!moved) return outcome.errorBits;
  return outcome.errorBits | moved | (outcome.succeeded ? FAX_CODE.succeeded : FAX_CODE.partial);
}
