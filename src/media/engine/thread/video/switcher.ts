import { isDeepStrictEqual } from 'node:util';
import type { VideoTraits } from '../../../codecs/video/frame.js';
import type { VideoFormat } from '../../../rtp/video/video-config.js';
import type { Player } from '../player.js';
import type { Seat } from '../seat.js';
import { Floor } from './floor.js';
import type { Screen, Tuner } from './tuner.js';
import type { VideoLine } from './video-line.js';
import type { VideoRecorder } from './video-recorder.js';

/** A source that has sent no video for this long is passed over. */
export const STALLED_MS = 2000;

/** A seat with video, and all about it that the last choice rested on. */
interface Member {
  readonly seat: Seat;
  readonly line: VideoLine;
  /** The last tick on which it could not be shown. */
  hiddenMs: number;
  /** The tick by which all that it sent while hidden had been read. Infinity until then. */
  clearedMs: number;
  isViewer: boolean;
  format?: VideoFormat;
  traits?: VideoTraits;
}

/** Decides whose video each leg of a room gets. A room has one only while a leg has video. */
export class Switcher {
  private readonly members = new Map<Seat, Member>();
  private readonly floor = new Floor();
  private recorder: VideoRecorder | undefined = undefined;
  private stale = true;

  /** `seats` is the room's own list, in order of joining. */
  constructor(private readonly seats: readonly Seat[]) {}

  get size(): number {
    return this.members.size;
  }

  /** Whether the video of any other seat could be shown, to a leg that takes its format. */
  hasSourceBeside(own: Seat): boolean {
    return this.seats.some((seat) => seat !== own && this.members.get(seat)?.line.isSource);
  }

  /** Takes a new seat or new settings into account. Whoever is hidden by them is cut at once. */
  admit(seat: Seat, line: VideoLine): void {
    const hidden = { hiddenMs: line.nowMs, clearedMs: Infinity, isViewer: false };
    const member = this.members.get(seat) ?? { seat, line, ...hidden };
    this.members.set(seat, member);
    this.review(member);
  }

  dismiss(seat: Seat): void {
    const line = this.members.get(seat)?.line;
    if (!line) return;
    this.members.delete(seat);
    line.hide();
    line.tuner.choose(undefined);
    this.stale = true;
  }

  /** After the legs have listened, and before the room's prompt moves on. */
  tick(active: readonly Seat[], prompt: Player | undefined, recorder?: VideoRecorder): void {
    if (this.floor.listen(active) || recorder !== this.recorder) this.stale = true;
    this.recorder = recorder;
    for (const member of this.members.values()) {
      const { seat, line } = member;
      try {
        if (prompt && !seat.parked && !seat.leg.playing) line.projector.cue(prompt);
        this.review(member);
      } catch (error) {
        line.fail(error);
      }
    }
    if (this.stale) this.assign();
  }

  private review(member: Member): void {
    const { seat, line } = member;
    const { config, session, sourceFormat: format, nowMs, leg } = line;
    if (!seat.isPublic || !config?.receive || leg.line.onHold || leg.failed) {
      member.hiddenMs = nowMs;
      member.clearedMs = Infinity;
    } else if (member.clearedMs === Infinity && line.drainedMs > member.hiddenMs) {
      member.clearedMs = line.drainedMs;
    }
    const isSending = session !== undefined && nowMs - session.lastFrameMs < STALLED_MS;
    const isSource = isSending && member.clearedMs !== Infinity;
    const isViewer = line.takesVideo && !seat.parked && !line.projector.showing && !leg.failed;
    const traits = session?.traits;
    const sameRole = isSource === line.isSource && isViewer === member.isViewer;
    // Each refresh frame brings new traits, which are seldom different.
    const sameTraits = traits === member.traits || isDeepStrictEqual(traits, member.traits);
    member.traits = traits;
    if (sameRole && sameTraits && format === member.format) return;
    Object.assign(member, { isViewer, format });
    if (isSource) line.isSource = true;
    else line.hide();
    if (!isViewer) line.tuner.choose(undefined);
    this.stale = true;
  }

  /** The sources are searched once for each kind of screen, not for each screen. */
  private assign(): void {
    this.stale = false;
    // One that has never sent a refresh frame may never do so, and comes last.
    const rankOf = ({ seat, traits }: Member): number => (traits ? this.floor.rankOf(seat) : -1);
    const sources = this.seats
      .flatMap((seat) => this.members.get(seat) ?? [])
      .filter(({ line }) => line.isSource)
      .sort((a, b) => rankOf(b) - rankOf(a));
    const bestByKind = new Map<string, Member[]>();
    const tune = (tuner: Tuner): void => {
      const { screen, watching } = tuner;
      const best = bestByKind.get(screen.kind) ?? bestTwo(sources, screen);
      bestByKind.set(screen.kind, best);
      const source = best.find(({ line }) => line !== screen);
      if (watching && !screen.accepts(watching)) tuner.lose(watching);
      tuner.choose(source?.line, source?.clearedMs);
    };
    for (const { line, isViewer } of this.members.values()) if (isViewer) tune(line.tuner);
    if (this.recorder) tune(this.recorder.tuner);
  }
}

/** The second is for the first to watch. */
function bestTwo(sources: Member[], screen: Screen): Member[] {
  const best: Member[] = [];
  for (const source of sources) if (screen.accepts(source.line) && best.push(source) === 2) break;
  return best;
}
