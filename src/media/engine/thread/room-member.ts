import { Gain, type GainSetting } from '../../dsp/gain.js';
import { dbm0ToPower, powerOf } from '../../dsp/level.js';
import { Limiter } from '../../dsp/limiter.js';
import type { MemberSettings } from '../messages.js';
import type { MixBus } from './mix-bus.js';
import type { Leg } from './leg.js';
import { MixInput, type Rates } from './mix-input.js';

const AUDIBLE_POWER = dbm0ToPower(-50);
export const SPEECH_POWER = dbm0ToPower(-42);
// A talker stays in the mix through a pause of up to half a second.
const HANGOVER_FRAMES = 25;
// Loudness jumps up at once and falls by 15 dB a second.
const LOUDNESS_DECAY = 0.933;

/** Who may hear a leg. Each includes those before it. */
enum Audience {
  Nobody,
  Team,
  Room,
}

function audienceOf({ talker, mixMode }: MemberSettings): Audience {
  if (!talker || mixMode === 'mute' || mixMode === 'parked') return Audience.Nobody;
  return mixMode === 'private' ? Audience.Team : Audience.Room;
}

function gainFor(setting: GainSetting): Gain | undefined {
  const gain = new Gain(setting);
  return gain.neutral ? undefined : gain;
}

function changed(gain: Gain | undefined, old: GainSetting, wanted: GainSetting): Gain | undefined {
  if (JSON.stringify(old) === JSON.stringify(wanted)) return gain;
  return new Gain(wanted, gain?.factor ?? 1);
}

/** A leg in a room: what it puts into the mix, and what it gets out. */
export class RoomMember {
  /** The peak-held power that talkers are ranked by. 0 once the hangover has run out. */
  loudness = 0;
  /** The power of this tick's frame. Valid only while `listen` returns true. */
  power = 0;
  parked = false;
  /** Whether the room has chosen it for the common mix. */
  chosen = false;
  /** This tick's sound, if the common mix has it. */
  mixed: MixInput | undefined = undefined;
  /** This tick's sound, if only teammates get it. */
  sentToTeam: MixInput | undefined = undefined;
  teammates: RoomMember[] | undefined = undefined;
  settings: MemberSettings;
  // Separate inputs, so that audio meant for the team is never in a buffer that the room hears.
  roomInput: MixInput | undefined = undefined;
  private teamInput: MixInput | undefined = undefined;
  private audience = Audience.Nobody;
  /**
   * Frames are dropped until then: they may have been spoken while the leg was still muted or
   * private.
   */
  private withheldUntilMs = -Infinity;
  private quietFrames = HANGOVER_FRAMES;
  private speechlessFrames = HANGOVER_FRAMES;
  /** A copy of this tick's decoded frame. */
  private frame: Int16Array | undefined = undefined;
  private hasFrame = false;
  private limiter: Limiter | undefined = undefined;
  private lastPersonalTick = -1;
  private inputGain: Gain | undefined;
  private outputGain: Gain | undefined;

  constructor(
    readonly leg: Leg,
    settings: MemberSettings,
  ) {
    this.settings = settings;
    this.inputGain = gainFor(settings.inputGain);
    this.outputGain = gainFor(settings.outputGain);
    this.configure(settings);
  }

  configure(settings: MemberSettings): void {
    this.inputGain = changed(this.inputGain, this.settings.inputGain, settings.inputGain);
    this.outputGain = changed(this.outputGain, this.settings.outputGain, settings.outputGain);
    this.settings = settings;
    this.parked = settings.mixMode === 'parked';
    const audience = audienceOf(settings);
    if (audience > this.audience) this.withheldUntilMs = this.leg.discardBacklog();
    this.audience = audience;
    const audible = audience !== Audience.Nobody;
    if (!audible) this.quietFrames = this.speechlessFrames = HANGOVER_FRAMES;
    const { dtmfClamp, toneClamp } = settings;
    this.leg.setClamps(dtmfClamp, audible && toneClamp, audible && !dtmfClamp);
  }

  /** Whether the whole room may hear and see it. */
  get isPublic(): boolean {
    return this.audience === Audience.Room;
  }

  get talking(): boolean {
    return this.chosen && this.speechlessFrames < HANGOVER_FRAMES;
  }

  /** Reads the leg's frame. Returns whether this member is a candidate for the mix. */
  listen(nowMs: number): boolean {
    const { inputGain } = this;
    const audible = this.audience !== Audience.Nobody;
    // Once a leg is talking, or may be amplified, even its faintest frames count.
    const decoded = this.leg.listen(
      nowMs,
      audible && (this.loudness > 0 || inputGain !== undefined),
    );
    const heard = decoded && audible && nowMs > this.withheldUntilMs ? decoded : undefined;
    if (!heard) inputGain?.skipFrame();
    if (inputGain?.neutral) this.inputGain = undefined;
    if (!heard && this.loudness === 0) return false;

    this.hasFrame = heard !== undefined;
    let power = 0;
    if (heard) {
      if (this.frame?.length !== heard.length) this.frame = new Int16Array(heard.length);
      this.frame.set(heard);
      inputGain?.process(this.frame, heard.length);
      power = inputGain ? powerOf(this.frame, 0, heard.length) : this.leg.power;
    }
    this.power = Math.floor(power);
    this.quietFrames = power >= AUDIBLE_POWER ? 0 : this.quietFrames + 1;
    this.speechlessFrames = power >= SPEECH_POWER ? 0 : this.speechlessFrames + 1;
    const loudness = Math.max(power, this.loudness * LOUDNESS_DECAY, 1);
    this.loudness = this.quietFrames < HANGOVER_FRAMES ? Math.floor(loudness) : 0;
    return true;
  }

  /** Fills this tick's mix inputs, once the room has chosen its talkers. */
  contribute(rates: Rates): void {
    const frame = this.hasFrame && this.loudness > 0 ? this.frame : undefined;
    const forRoom = this.chosen ? frame : undefined;
    const forTeam = this.audience === Audience.Team ? frame : undefined;
    if (forRoom) this.roomInput ??= new MixInput();
    if (forTeam) this.teamInput ??= new MixInput();
    this.mixed = this.roomInput?.update(forRoom, rates);
    this.sentToTeam = this.teamInput?.update(forTeam, rates);
  }

  /** Sends the leg its mix or its prompt. `tick` is the room's tick count. */
  sendMix(bus: MixBus, tick: number): void {
    if (this.outputGain?.neutral) this.outputGain = undefined;
    const { leg, mixed, outputGain, teammates } = this;
    // A leg that isn't parked can still be played the beep before its recording.
    if (this.parked || leg.playing)
      return leg.sendPrompt(outputGain, this.settings.outputGain.kind === 'auto');
    const hearsTeam = teammates !== undefined && teammates.some(talksToTeam);
    if (!mixed && !hearsTeam && !outputGain) return leg.sendCommonMix(bus);
    if (bus.inputs === (mixed ? 1 : 0) && !hearsTeam) {
      outputGain?.skipFrame();
      return leg.sendSilence();
    }
    this.limiter ??= new Limiter();
    // On a change from the common mix to its own, the limiter's gain carries over, so the volume
    // doesn't jump.
    if (this.lastPersonalTick !== tick - 1) this.limiter.copyStateFrom(bus.limiter);
    this.lastPersonalTick = tick;
    const frame = bus.personalMix(mixed, teammates, this.limiter);
    outputGain?.process(frame, frame.length);
    leg.sendFrame(frame);
  }
}

function talksToTeam(member: RoomMember): boolean {
  return member.sentToTeam !== undefined;
}
