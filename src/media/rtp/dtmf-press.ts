// Which telephone-event reports (RFC 4733) belong to the same press of a key.
import { FRAME_MS } from '../codecs/codec.js';
import { sequenceLead } from './packet.js';

const FULL_SEGMENT = 0xffff;
/** Reports that span less than this came in a burst, so their timing shows no duration. */
const SHORTEST_TIMED_MS = 40;
/** Further apart than this, there is room for the end of one press and the start of another. */
const MAX_FIRST_SLIDE_PACKETS = 6;

/** One event of one packet. Timestamps and durations are in timestamp units. */
export interface DtmfReport {
  ssrc: number;
  sequence: number;
  marker: boolean;
  code: number;
  timestamp: number;
  duration: number;
  end: boolean;
}

export interface DtmfPress {
  /** `waiting`: its first report came while a later key was down. */
  state: 'waiting' | 'down' | 'up';
  firstTimestamp: number;
  /** The newest report, by sequence number. */
  latest: DtmfReport;
  /** The length of the segments before the latest. */
  earlierDuration: number;
  /** When its first and its last report came. */
  begunMs: number;
  receivedMs: number;
  /** The possible clock rates of its durations, the likeliest first. */
  clockRates: number[];
  /** When its opening report, the one with the marker, first came. */
  markedMs?: number;
  /** Old reports that are coming again in order, which may be a replayed capture. */
  rerun?: { fromMarker: boolean; afterMs: number; startMs: number; count: number; last: number };
}

export function isFurther(report: DtmfReport, { latest }: DtmfPress): boolean {
  const lead = sequenceLead(report.sequence, latest.sequence);
  if (lead !== 0) return lead > 0;
  const shift = (report.timestamp - latest.timestamp) | 0;
  if (shift !== 0) return shift > 0;
  return report.duration > latest.duration || (report.end && !latest.end);
}

export function belongsTo(report: DtmfReport, press: DtmfPress): boolean {
  const { latest } = press;
  if (report.ssrc !== latest.ssrc || report.code !== latest.code) return false;
  const shift = (report.timestamp - latest.timestamp) | 0;
  // Some senders move the timestamp with every packet, while the duration counts from the start.
  const lead = sequenceLead(report.sequence, latest.sequence);
  const slid =
    shift === report.duration - latest.duration &&
    (Math.abs(lead) <= MAX_FIRST_SLIDE_PACKETS || latest.timestamp !== press.firstTimestamp);

  if (!isFurther(report, press)) {
    const beforeFirst = (press.firstTimestamp - report.timestamp) | 0;
    if (beforeFirst <= 0) return shift <= 0;
    if (report.end) return report.duration === latest.duration && beforeFirst < report.duration;
    return beforeFirst <= report.duration || beforeFirst === FULL_SEGMENT || slid;
  }
  // Only repeats of the end follow an end (2.5.1.4).
  if (latest.end) {
    const repeats = report.duration === latest.duration && shift > 0 && shift < latest.duration;
    return report.end && (shift === 0 || repeats);
  }
  if (shift === 0) return true;
  if (shift < 0 || report.marker) return shift > 0 && shift < latest.duration;
  return shift <= latest.duration || shift === FULL_SEGMENT || slid || lead === 1;
}

/**
 * With Opus, some phones count the duration of 8000 Hz events at 8000 Hz, and others at the audio's
 * clock rate. This picks the rate that best matches how long the reports kept arriving.
 */
export function durationMsOf(press: DtmfPress): number {
  const units = press.earlierDuration + press.latest.duration;
  const durations = press.clockRates.map((clockRate) => Math.round((1000 * units) / clockRate));
  const lastedMs = (press.receivedMs - press.begunMs) | 0;
  if (lastedMs < SHORTEST_TIMED_MS) return durations[0];
  const error = (ms: number): number => Math.abs(Math.log(ms / (lastedMs + FRAME_MS)));
  return durations.reduce((best, ms) => (error(ms) < error(best) ? ms : best));
}

export function extend(press: DtmfPress, report: DtmfReport): void {
  const { latest } = press;
  const shift = (report.timestamp - latest.timestamp) | 0;
  // A duration that starts again under a new timestamp is a new segment (2.5.2.3).
  const segment = shift === FULL_SEGMENT || report.duration <= latest.duration;
  if (segment && !latest.end) press.earlierDuration += shift;
  press.latest = report;
  press.rerun = undefined;
}
