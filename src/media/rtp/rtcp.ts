// RTCP (RFC 3550 6). Each part of a compound packet begins `V:2 P count:5 | type | words - 1 |
// SSRC`. A sender report goes on with `NTP time:64 | RTP time | packets | octets`. It and a
// receiver report end in blocks of
//
//   SSRC | fraction lost:8 lost:24 | highest sequence | jitter | last SR | delay since last SR
import { pooledRandom } from '../../support/random.js';
import { hasVersion2, outgoing, read16, read32, VERSION_BITS, write16, write32 } from './packet.js';
import type { ReceiverStats } from './receiver-stats.js';
import type { SenderState } from './audio-sender.js';

const SENDER_REPORT = 200;
const RECEIVER_REPORT = 201;
const SOURCE_DESCRIPTION = 202;
const BYE = 203;
const CNAME = 1;
export const PART_HEADER_BYTES = 8;
const SENDER_INFO_BYTES = 20;
const BLOCK_BYTES = 24;
const INTERVAL_MS = 5000;
const MAX_ROUND_TRIP_MS = 60_000;

/** The peer's latest RTCP report on our stream. */
export interface PeerReport {
  packetsLost: number;
  /** From 0 to 1, since its report before. */
  fractionLost: number;
  jitterMs: number;
  /** Up to one tick too long. Absent until the peer echoes one of our sender reports. */
  roundTripMs?: number;
}

export interface RtcpState {
  cname: string;
  dueMs: number;
  reported: boolean;
  /** How many packets we had sent at the last two reports, the older first. */
  sentAtReports: [number, number];
  peerSenderReport?: { ssrc: number; time: number; receivedMs: number };
  peer?: PeerReport;
}

/** RFC 3550 6.3.1: from half to one and a half times the interval. */
function randomised(ms: number): number {
  return ms * (0.5 + Math.random());
}

export function newRtcpState(nowMs: number): RtcpState {
  // A random name, as in RFC 7022 4.2, says nothing about the host.
  const cname = pooledRandom(12).toString('base64');
  return {
    cname,
    dueMs: nowMs + randomised(INTERVAL_MS / 2),
    reported: false,
    sentAtReports: [0, 0],
  };
}

/** In 65536ths of a second: the middle 32 bits of an NTP time. */
function shortTime(ms: number): number {
  return Math.floor(ms * 65.536) | 0;
}

function writePartHeader(
  at: number,
  type: number,
  count: number,
  end: number,
  ssrc: number,
): number {
  outgoing[at] = VERSION_BITS | count;
  outgoing[at + 1] = type;
  write16(outgoing, at + 2, (end - at) / 4 - 1);
  write32(outgoing, at + 4, ssrc);
  return end;
}

function writeWords(at: number, words: number[]): number {
  words.forEach((word, i) => write32(outgoing, at + 4 * i, word | 0));
  return at + 4 * words.length;
}

/** Adds a part to the packet of `bytes` bytes in `outgoing`, and returns the new size. */
export function appendPart(
  bytes: number,
  type: number,
  count: number,
  ssrc: number,
  words: number[],
): number {
  return writePartHeader(bytes, type, count, writeWords(bytes + PART_HEADER_BYTES, words), ssrc);
}

/**
 * Writes a report and our CNAME into `outgoing`, schedules the next, and returns the size.
 * `sent.timestamp` must correspond to `nowMs`.
 */
export function writeReport(
  state: RtcpState,
  sent: SenderState,
  stats: ReceiverStats,
  nowMs: number,
): number {
  const isSender = sent.packets > state.sentAtReports[0];
  state.sentAtReports = [state.sentAtReports[1], sent.packets];
  state.dueMs = nowMs + randomised(INTERVAL_MS);
  state.reported = true;
  let at = PART_HEADER_BYTES;
  if (isSender) {
    // RFC 3550 6.4.1 allows a clock of elapsed time in place of the wall clock.
    const time = [nowMs / 1000, ((nowMs % 1000) / 1000) * 2 ** 32];
    at = writeWords(at, [...time, sent.timestamp, sent.packets - sent.earlierPackets, sent.octets]);
  }
  const fractionLost = stats.takeFractionLost();
  if (fractionLost !== undefined) {
    const { ssrc, lost, highest, jitter } = stats;
    const last = state.peerSenderReport;
    const echo = last?.ssrc === ssrc ? [last.time, shortTime(nowMs - last.receivedMs)] : [0, 0];
    const loss = (fractionLost << 24) | Math.min(lost, 0x7fffff);
    at = writeWords(at, [ssrc, loss, highest, jitter >> 4, ...echo]);
  }
  const blocks = fractionLost === undefined ? 0 : 1;
  writePartHeader(0, isSender ? SENDER_REPORT : RECEIVER_REPORT, blocks, at, sent.ssrc);

  const item = [CNAME, state.cname.length, ...Buffer.from(state.cname)];
  const itemAt = at + PART_HEADER_BYTES;
  const end = (itemAt + item.length + 4) & ~3;
  outgoing.fill(0, itemAt, end).set(item, itemAt);
  return writePartHeader(at, SOURCE_DESCRIPTION, 1, end, sent.ssrc);
}

export function appendBye(bytes: number, ssrc: number): number {
  return appendPart(bytes, BYE, 1, ssrc, []);
}

function readBlock(data: Uint8Array, at: number, clockRate: number, nowMs: number): PeerReport {
  const report: PeerReport = {
    fractionLost: data[at + 4] / 256,
    packetsLost: Math.max(0, (read32(data, at + 4) << 8) >> 8),
    jitterMs: (1000 * (read32(data, at + 12) >>> 0)) / clockRate,
  };
  const echoed = read32(data, at + 16);
  const roundTripMs = ((shortTime(nowMs) - echoed - read32(data, at + 20)) | 0) / 65.536;
  if (echoed !== 0 && Math.abs(roundTripMs) < MAX_ROUND_TRIP_MS) {
    report.roundTripMs = Math.max(0, Math.round(roundTripMs));
  }
  return report;
}

/**
 * Reads the peer's compound packet into `state`, and calls `onPart` with the bounds of each
 * well-formed part. Returns whether there was any.
 */
export function readReports(
  state: RtcpState,
  data: Uint8Array,
  bytes: number,
  ours: { ssrc: number; clockRate: number },
  nowMs: number,
  onPart?: (at: number, end: number) => void,
): boolean {
  let at = 0;
  while (at + PART_HEADER_BYTES <= bytes && hasVersion2(data, at)) {
    const end = at + 4 + 4 * read16(data, at + 2);
    const type = data[at + 1];
    const blocks = type === SENDER_REPORT || type === RECEIVER_REPORT ? data[at] & 31 : 0;
    const blocksAt = at + PART_HEADER_BYTES + (type === SENDER_REPORT ? SENDER_INFO_BYTES : 0);
    if (end > bytes || blocksAt + blocks * BLOCK_BYTES > end) break;
    if (type === SENDER_REPORT) {
      const time = read32(data, at + 10);
      state.peerSenderReport = { ssrc: read32(data, at + 4), time, receivedMs: nowMs };
    }
    for (let i = 0, block = blocksAt; i < blocks; i++, block += BLOCK_BYTES) {
      if (read32(data, block) === ours.ssrc)
        state.peer = readBlock(data, block, ours.clockRate, nowMs);
    }
    onPart?.(at, end);
    at = end;
  }
  return at > 0;
}
