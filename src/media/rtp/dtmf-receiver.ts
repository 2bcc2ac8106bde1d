import { KEYS, type KeyListener } from '../../support/keys.js';
import {
  belongsTo,
  durationMsOf,
  extend,
  isFurther,
  type DtmfPress,
  type DtmfReport,
} from './dtmf-press.js';
import { read16, read32, sequenceLead, type RtpPacket } from './packet.js';

export const EVENT_BYTES = 4;
const END_BIT = 0x80;
const MAX_EVENTS_IN_PACKET = 16;
const REMEMBERED_PRESSES = 16;
/** A key with no report for this long counts as released. */
const RELEASE_MS = 300;
/** A press further behind than this is not reordered: the sequence numbers have restarted. */
const MAX_OVERTAKEN = 50;

// A tool that replays a capture sends the same press twice with identical packets, which looks like
// duplication by the network. The longer since the press's last report, the fewer reports in order
// are needed to count it as a second press.
const ANY_REPORT_AFTER_MS = 3000;
const TWO_REPORTS_AFTER_MS = 500;
const PROMPT_REPLAY_REPORTS = 4;
const PROMPT_REPLAY_MS = 40;
const SOONEST_REPLAY_MS = 130;

function isReplay(report: DtmfReport, press: DtmfPress, nowMs: number): boolean {
  const afterMs = (nowMs - press.receivedMs) | 0;
  if (afterMs >= ANY_REPORT_AFTER_MS) return true;
  if (report.end || press.state !== 'up') return false;
  const { rerun } = press;
  const lead = rerun ? sequenceLead(report.sequence, rerun.last) : -1;
  if (lead === 0 && afterMs < TWO_REPORTS_AFTER_MS) return false;
  if (!rerun || lead <= 0 || afterMs >= TWO_REPORTS_AFTER_MS) {
    const sinceMarkerMs = (nowMs - (press.markedMs ?? nowMs)) | 0;
    const fromMarker = report.marker && sinceMarkerMs >= SOONEST_REPLAY_MS;
    press.rerun = { fromMarker, afterMs, startMs: nowMs, count: 1, last: report.sequence };
    return false;
  }
  rerun.fromMarker &&= lead === 1;
  rerun.last = report.sequence;
  rerun.count++;
  if (rerun.afterMs >= TWO_REPORTS_AFTER_MS) return true;
  const paced = ((nowMs - rerun.startMs) | 0) >= PROMPT_REPLAY_MS;
  return rerun.fromMarker && paced && rerun.count >= PROMPT_REPLAY_REPORTS;
}

/**
 * The number of events from `at` to `end`, or 0 if the payload may be something else, such as audio
 * whose payload type has just been remapped. Only the last event can be unfinished (RFC 4733
 * 2.5.1.5), and zeros may follow it.
 */
function eventsIn(data: Uint8Array, at: number, end: number): number {
  let last = end;
  while (last > at + EVENT_BYTES && data[last - 1] === 0) last--;
  const count = Math.ceil((last - at) / EVENT_BYTES);
  if (count > MAX_EVENTS_IN_PACKET || at + count * EVENT_BYTES > end) return 0;
  for (let i = 0; i < count - 1; i++) if (data[at + i * EVENT_BYTES + 1] < END_BIT) return 0;
  return count;
}

/** Turns DTMF telephone events (RFC 4733) into one `keyDown` and one `keyUp` for each press. */
export class DtmfReceiver {
  down: DtmfPress | undefined;
  private clockRates: number[] = [];
  /** The last packet that was not well formed. */
  private lastMalformed: Pick<DtmfReport, 'sequence' | 'timestamp' | 'code'> | undefined;

  /** `presses` are the most recent ones, oldest first. */
  constructor(
    private readonly listener: KeyListener,
    readonly presses: DtmfPress[],
  ) {
    this.down = presses.find((press) => press.state === 'down');
  }

  /** `clockRates` are the possible clock rates of its durations, the likeliest first. */
  receive(packet: RtpPacket, clockRates: number[], nowMs: number): void {
    this.clockRates = clockRates;
    const { data, ssrc, sequence, marker } = packet;
    let { timestamp, payloadAt: at } = packet;
    const payloadEnd = at + packet.payloadBytes;
    if (payloadEnd - at < EVENT_BYTES) return;
    // Some gateways put four zeros before the event.
    if (payloadEnd - at === 2 * EVENT_BYTES && read32(data, at) === 0) at += EVENT_BYTES;
    const events = eventsIn(data, at, payloadEnd) || Number(this.isPaddedEvent(packet));
    // Each is `code:8 E R volume:6 duration:16`, and starts where the one before ends (2.5.1.5).
    for (let i = 0; i < events; i++, at += EVENT_BYTES) {
      const code = data[at];
      const end = data[at + 1] >= END_BIT;
      const duration = read16(data, at + 2);
      if (code < KEYS.length) {
        this.take({ ssrc, sequence, marker, code, timestamp, duration, end }, nowMs);
      }
      timestamp = (timestamp + duration) | 0;
    }
  }

  /** Ends a press whose end packets were all lost. */
  expire(nowMs: number): void {
    if (this.down && ((nowMs - this.down.receivedMs) | 0) >= RELEASE_MS) this.release();
  }

  /** Detects an event with any padding: its packets share a timestamp, unlike audio packets. */
  private isPaddedEvent({ data, payloadAt, sequence, timestamp }: RtpPacket): boolean {
    const { lastMalformed: last } = this;
    const code = data[payloadAt];
    this.lastMalformed = { sequence, timestamp, code };
    return last?.timestamp === timestamp && last.code === code && last.sequence !== sequence;
  }

  private take(report: DtmfReport, nowMs: number): void {
    const press = this.presses.findLast((each) => belongsTo(report, each));
    if (!press) return this.begin(report, nowMs, report.marker ? nowMs : undefined);
    if (isFurther(report, press)) {
      extend(press, report);
    } else if (isReplay(report, press, nowMs)) {
      this.presses.splice(this.presses.indexOf(press), 1);
      return this.begin(report, nowMs, report.marker ? nowMs : press.rerun?.startMs);
    } else if (((report.timestamp - press.firstTimestamp) | 0) < 0) {
      press.firstTimestamp = report.timestamp;
    }
    press.receivedMs = nowMs;
    if (report.marker) press.markedMs ??= nowMs;
    if (press === this.down && press.latest.end) this.release();
  }

  private begin(report: DtmfReport, nowMs: number, markedMs: number | undefined): void {
    const current = this.down?.latest;
    const lead =
      current?.ssrc === report.ssrc ? sequenceLead(current.sequence, report.sequence) : 0;
    const overtaken = lead > 0 && lead <= MAX_OVERTAKEN;
    const full = this.presses.length >= REMEMBERED_PRESSES;
    if (!overtaken || (full && this.presses[0].state !== 'up')) this.release();
    if (full) this.presses.shift();
    const press: DtmfPress = {
      state: 'waiting',
      firstTimestamp: report.timestamp,
      latest: report,
      earlierDuration: 0,
      begunMs: nowMs,
      receivedMs: nowMs,
      clockRates: this.clockRates,
      markedMs,
    };
    this.presses.push(press);
    if (this.down) return;
    this.announceDown(press);
    if (report.end) this.release();
  }

  private release(): void {
    if (!this.down) return;
    this.announceUp(this.down);
    for (const press of this.presses) {
      if (press.state !== 'waiting') continue;
      this.announceDown(press);
      this.announceUp(press);
    }
  }

  private announceDown(press: DtmfPress): void {
    press.state = 'down';
    this.down = press;
    this.listener.keyDown(KEYS[press.latest.code]);
  }

  private announceUp(press: DtmfPress): void {
    press.state = 'up';
    this.down = undefined;
    this.listener.keyUp(KEYS[press.latest.code], durationMsOf(press));
  }
}
