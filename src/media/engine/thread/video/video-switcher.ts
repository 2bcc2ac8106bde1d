import { isDeepStrictEqual } from 'node:util';
import type { VideoTraits } from '../../../codecs/video/frame.js';
import type { VideoFormat } from '../../../rtp/video/video-config.js';
import type { Player } from '../player.js';
import type { RoomMember } from '../room-member.js';
import { ActiveSpeaker } from './active-speaker.js';
import type { VideoSink, VideoSourceSelector } from './video-source-selector.js';
import type { VideoChannel } from './video-channel.js';
import type { VideoRecorder } from './video-recorder.js';

/** A source that has sent no video for this long is passed over. */
export const STALLED_MS = 2000;

/** A room member with video, and the facts that the last assignment was based on. */
interface VideoMember {
  readonly member: RoomMember;
  readonly channel: VideoChannel;
  /** The last tick on which it could not be shown. */
  hiddenMs: number;
  /** The tick by which all that it sent while hidden had been read. Infinity until then. */
  clearedMs: number;
  isViewer: boolean;
  format?: VideoFormat;
  traits?: VideoTraits;
}

/** Decides whose video each leg of a room gets. A room has one only while a leg has video. */
export class VideoSwitcher {
  private readonly entries = new Map<RoomMember, VideoMember>();
  private readonly activeSpeaker = new ActiveSpeaker();
  private recorder: VideoRecorder | undefined = undefined;
  private stale = true;

  /** `members` is the room's own list, in order of joining. */
  constructor(private readonly members: readonly RoomMember[]) {}

  get size(): number {
    return this.entries.size;
  }

  /** Whether any other member's video could be shown, given a leg that takes its format. */
  hasSourceBeside(own: RoomMember): boolean {
    return this.members.some(
      (member) => member !== own && this.entries.get(member)?.channel.isSource,
    );
  }

  /** Adds a member, or applies its new settings. If they hide it, its video stops at once. */
  update(member: RoomMember, channel: VideoChannel): void {
    const hidden = { hiddenMs: channel.nowMs, clearedMs: Infinity, isViewer: false };
    const entry = this.entries.get(member) ?? { member, channel, ...hidden };
    this.entries.set(member, entry);
    this.updateRole(entry);
  }

  remove(member: RoomMember): void {
    const channel = this.entries.get(member)?.channel;
    if (!channel) return;
    this.entries.delete(member);
    channel.hide();
    channel.sourceSelector.select(undefined);
    this.stale = true;
  }

  /** After the legs have listened, and before the room's prompt moves on. */
  tick(active: readonly RoomMember[], prompt: Player | undefined, recorder?: VideoRecorder): void {
    if (this.activeSpeaker.listen(active) || recorder !== this.recorder) this.stale = true;
    this.recorder = recorder;
    for (const entry of this.entries.values()) {
      const { member, channel } = entry;
      try {
        if (prompt && !member.parked && !member.leg.playing) channel.promptSender.follow(prompt);
        this.updateRole(entry);
      } catch (error) {
        channel.fail(error);
      }
    }
    if (this.stale) this.assign();
  }

  private updateRole(entry: VideoMember): void {
    const { member, channel } = entry;
    const { config, session, sourceFormat: format, nowMs, leg } = channel;
    if (!member.isPublic || !config?.receive || leg.channel.onHold || leg.failed) {
      entry.hiddenMs = nowMs;
      entry.clearedMs = Infinity;
    } else if (entry.clearedMs === Infinity && channel.drainedMs > entry.hiddenMs) {
      entry.clearedMs = channel.drainedMs;
    }
    const isSending = session !== undefined && nowMs - session.lastFrameMs < STALLED_MS;
    const isSource = isSending && entry.clearedMs !== Infinity;
    const isViewer =
      channel.takesVideo && !member.parked && !channel.promptSender.showing && !leg.failed;
    const traits = session?.traits;
    const sameRole = isSource === channel.isSource && isViewer === entry.isViewer;
    // Each keyframe brings a new traits object, which seldom differs from the last.
    const sameTraits = traits === entry.traits || isDeepStrictEqual(traits, entry.traits);
    entry.traits = traits;
    if (sameRole && sameTraits && format === entry.format) return;
    Object.assign(entry, { isViewer, format });
    if (isSource) channel.isSource = true;
    else channel.hide();
    if (!isViewer) channel.sourceSelector.select(undefined);
    this.stale = true;
  }

  /** The sources are searched once for each kind of sink, not once for each sink. */
  private assign(): void {
    this.stale = false;
    // A source that has never sent a keyframe may never do so, and comes last.
    const rankOf = ({ member, traits }: VideoMember): number =>
      traits ? this.activeSpeaker.rankOf(member) : -1;
    const sources = this.members
      .flatMap((member) => this.entries.get(member) ?? [])
      .filter(({ channel }) => channel.isSource)
      .sort((a, b) => rankOf(b) - rankOf(a));
    const bestByKind = new Map<string, VideoMember[]>();
    const assignSource = (sourceSelector: VideoSourceSelector): void => {
      const { sink, watching } = sourceSelector;
      const best = bestByKind.get(sink.kind) ?? bestTwo(sources, sink);
      bestByKind.set(sink.kind, best);
      const source = best.find(({ channel }) => channel !== sink);
      if (watching && !sink.accepts(watching)) sourceSelector.drop(watching);
      sourceSelector.select(source?.channel, source?.clearedMs);
    };
    for (const { channel, isViewer } of this.entries.values())
      if (isViewer) assignSource(channel.sourceSelector);
    if (this.recorder) assignSource(this.recorder.sourceSelector);
  }
}

/** Two, because the best source can't be shown its own video. */
function bestTwo(sources: VideoMember[], sink: VideoSink): VideoMember[] {
  const best: VideoMember[] = [];
  for (const source of sources) if (sink.accepts(source.channel) && best.push(source) === 2) break;
  return best;
}
