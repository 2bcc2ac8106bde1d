import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { SharedAudio } from '../../rtp/sharing/shared-audio.js';
import { powerOf } from '../../dsp/level.js';
import { Limiter } from '../../dsp/limiter.js';
import type { MemberSettings, ReportSender } from '../messages.js';
import { MixBus } from './mix-bus.js';
import type { Leg } from './leg.js';
import type { Tickable } from './schedule.js';
import { RoomMember } from './room-member.js';
import { chooseTalkers } from './talker-selection.js';
import { MediaEndpoint } from './media-endpoint.js';
import { VideoSwitcher } from './video/video-switcher.js';
import { VIDEO_WEIGHT, videoChannelOf } from './video/video-attachment.js';
import { MixInput, type Rates } from './mix-input.js';

// An empty room has some weight, so that rooms which fill up later are spread over the slots too.
const EMPTY_WEIGHT = 3;

const narrowBus = new MixBus(false);
const wideBus = new MixBus(true);
const rates: Rates = { narrow: false, wide: false };
const narrowPrompt = new Int16Array(NARROW_FRAME_SAMPLES);
const widePrompt = new Int16Array(WIDE_FRAME_SAMPLES);

/** A conference's mixer. Its legs are read, mixed and sent within one slot, for the least delay. */
export class Room extends MediaEndpoint implements Tickable {
  private readonly members: RoomMember[] = [];
  private readonly membersById = new Map<number, RoomMember>();
  /** The members that have sound on this tick, or had it lately. */
  private readonly active: RoomMember[] = [];
  private readonly narrowLimiter = new Limiter();
  private readonly wideLimiter = new Limiter();
  private readonly commonMix = new SharedAudio();
  private readonly promptInput = new MixInput();
  /** The inputs of legs that left while talking, which still have to fade out. */
  private readonly fadingOut: MixInput[] = [];
  switcher: VideoSwitcher | undefined = undefined;
  private ticks = 0;
  private teamsChanged = false;
  /** The talkers last reported; absent while nobody asks. */
  private reported: number[] | undefined;

  constructor(
    id: number,
    sendReport: ReportSender,
    private readonly mixedTalkers: number,
  ) {
    super(id, sendReport);
  }

  get weight(): number {
    return Math.max(this.members.length + (this.switcher?.size ?? 0) * VIDEO_WEIGHT, EMPTY_WEIGHT);
  }

  join(leg: Leg, settings: MemberSettings): void {
    const known = this.membersById.get(leg.id);
    this.teamsChanged ||= settings.teammates.length > 0 || known?.teammates !== undefined;
    const member = known ?? new RoomMember(leg, settings);
    if (known) known.configure(settings);
    else this.members.push(member);
    this.membersById.set(leg.id, member);
    this.updateVideo(leg);
  }

  /** Call it when a member's video channel opens or closes, and when its settings change. */
  updateVideo(leg: Leg): void {
    const member = this.memberFor(leg);
    if (!member) return;
    const video = videoChannelOf(leg);
    if (video) (this.switcher ??= new VideoSwitcher(this.members)).update(member, video);
    else this.removeVideo(member);
  }

  leave(leg: Leg): void {
    const member = this.membersById.get(leg.id);
    if (!member) return;
    this.members.splice(this.members.indexOf(member), 1);
    this.membersById.delete(leg.id);
    this.teamsChanged ||= member.teammates !== undefined;
    if (member.roomInput?.sounding) this.fadingOut.push(member.roomInput);
    this.removeVideo(member);
    leg.setClamps(false, false, false);
  }

  memberFor(leg: Leg): RoomMember | undefined {
    return this.membersById.get(leg.id);
  }

  legs(): Leg[] {
    return this.members.map((member) => member.leg);
  }

  watchTalkers(on: boolean): void {
    this.reported = on ? [] : undefined;
  }

  /** Call it once its legs have left. */
  close(): void {
    this.stopPlayAndRecord();
    this.commonMix.close();
  }

  prepareRead(): void {
    for (const { leg } of this.members) {
      try {
        leg.prepareRead();
      } catch (error) {
        leg.fail(error);
      }
    }
  }

  tick(nowMs: number): void {
    const { members, active } = this;
    for (let member = active.pop(); member; member = active.pop()) {
      member.mixed = member.sentToTeam = undefined;
    }
    this.ticks++;
    if (this.teamsChanged) this.linkTeams();
    rates.narrow = this.recorder !== undefined;
    rates.wide = false;
    for (const member of members) {
      try {
        if (!member.leg.failed && member.listen(nowMs)) active.push(member);
      } catch (error) {
        member.leg.fail(error);
      }
      if (member.leg.wide) rates.wide = true;
      else rates.narrow = true;
    }
    chooseTalkers(active, this.mixedTalkers);
    this.switcher?.tick(active, this.player, this.recorder?.videoRecorder());

    narrowBus.begin(this.narrowLimiter, this.commonMix);
    if (rates.wide) wideBus.begin(this.wideLimiter, this.commonMix);
    for (const member of active) {
      member.contribute(rates);
      addToBuses(member.mixed);
    }
    for (let input = this.fadingOut.pop(); input; input = this.fadingOut.pop()) {
      addToBuses(input.update(undefined, rates));
    }
    this.mixPrompt();
    // Talkers first: one that has just begun copies the common mix's encoder before that moves on.
    for (const member of active) if (member.mixed) this.sendMix(member);
    for (const member of members) if (!member.mixed) this.sendMix(member);

    if (this.recorder) {
      const mix = narrowBus.commonMix();
      this.record(mix, powerOf(mix, 0, mix.length));
    }
    if (this.reported) this.reportTalkers(this.reported);
    this.commonMix.endTick();
    narrowBus.end();
    if (rates.wide) wideBus.end();
    else this.wideLimiter.reset();
  }

  /** A bug in one leg's codec or prompt ends only that leg. */
  private sendMix(member: RoomMember): void {
    if (member.leg.failed) return;
    try {
      member.sendMix(member.leg.wide ? wideBus : narrowBus, this.ticks);
      member.leg.endTick();
    } catch (error) {
      member.leg.fail(error);
    }
  }

  private removeVideo(member: RoomMember): void {
    this.switcher?.remove(member);
    if (this.switcher?.size === 0) this.switcher = undefined;
  }

  private mixPrompt(): void {
    const frame = rates.wide ? widePrompt : narrowPrompt;
    this.player?.render(frame);
    addToBuses(this.promptInput.update(this.player && frame, rates));
    if (this.player?.done) this.endPlaying();
  }

  private linkTeams(): void {
    this.teamsChanged = false;
    for (const member of this.members) {
      const teammates = member.settings.teammates.flatMap((id) => this.membersById.get(id) ?? []);
      member.teammates = teammates.length > 0 ? teammates : undefined;
    }
  }

  private reportTalkers(reported: number[]): void {
    let talkers = 0;
    let changed = false;
    for (const member of this.active) {
      if (member.talking && reported[talkers++] !== member.leg.id) changed = true;
    }
    if (!changed && talkers === reported.length) return;
    this.reported = this.active.filter((member) => member.talking).map((member) => member.leg.id);
    this.sendReport({ type: 'talkers', legs: this.reported });
  }
}

function addToBuses(input: MixInput | undefined): void {
  if (!input) return;
  if (rates.narrow) narrowBus.add(input);
  if (rates.wide) wideBus.add(input);
}
