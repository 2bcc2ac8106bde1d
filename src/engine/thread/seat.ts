import { Gain, type GainSetting } from '../../dsp/gain.js';
import { dbm0ToPower, powerOf } from '../../dsp/level.js';
import { Limiter } from '../../dsp/limiter.js';
import type { SeatSettings } from '../messages.js';
import type { Bus } from './bus.js';
import type { Leg } from './leg.js';
import { Voice } from './voice.js';

const AUDIBLE_POWER = dbm0ToPower(-50);
const SPEECH_POWER = dbm0ToPower(-42);
// A talker keeps their place through a pause between words, of up to half a second.
const HANGOVER_FRAMES = 25;
// Loudness jumps up at once and falls by 15 dB a second.
const LOUDNESS_DECAY = 0.933;
const NO_WHISPERS: readonly Voice[] = [];

function gainFor(setting: GainSetting): Gain | undefined {
  return setting.kind === 'fixed' && setting.db === 0 ? undefined : new Gain(setting);
}

function same(one: GainSetting | undefined, other: GainSetting): boolean {
  return JSON.stringify(one) === JSON.stringify(other);
}

/** A leg's place in a room: what it puts into the mix, and what it gets out. */
export class Seat {
  /** Above zero while the leg has a claim to be heard. */
  loudness = 0;
  /** Whether the room has chosen it for the common mix. */
  chosen = false;
  /** This tick's sound, if the common mix has it. */
  mixed: Voice | undefined = undefined;
  /** This tick's sound, if only teammates get it. */
  whispered: Voice | undefined = undefined;
  teammates: Seat[] | undefined = undefined;
  settings: SeatSettings;
  private contributes = false;
  private parked = false;
  private wasHeard = false;
  private quietFrames = HANGOVER_FRAMES;
  private speechlessFrames = HANGOVER_FRAMES;
  /** A copy of what the leg said on this tick. */
  private frame: Int16Array | undefined = undefined;
  private hasFrame = false;
  private voice: Voice | undefined = undefined;
  private limiter: Limiter | undefined = undefined;
  private inputGain: Gain | undefined;
  private outputGain: Gain | undefined;

  constructor(
    readonly leg: Leg,
    settings: SeatSettings,
  ) {
    this.settings = settings;
    this.inputGain = gainFor(settings.inputGain);
    this.outputGain = gainFor(settings.outputGain);
    this.configure(settings);
  }

  configure(settings: SeatSettings): void {
    const { inputGain, outputGain, mixMode, talker } = settings;
    if (!same(this.settings.inputGain, inputGain)) this.inputGain = gainFor(inputGain);
    if (!same(this.settings.outputGain, outputGain)) this.outputGain = gainFor(outputGain);
    this.settings = settings;
    this.parked = mixMode === 'parked';
    this.contributes = talker && mixMode !== 'mute' && !this.parked;
    if (!this.contributes) this.quietFrames = HANGOVER_FRAMES;
    this.leg.setClamps(settings.dtmfClamp, this.contributes && settings.toneClamp);
  }

  get talking(): boolean {
    return this.chosen && this.speechlessFrames < HANGOVER_FRAMES;
  }

  /** Takes in the leg's frame. Returns whether the room has to consider this seat at all. */
  listen(nowMs: number): boolean {
    // Once a leg is talking, or may be amplified, even its faintest frames count.
    const heard = this.leg.listen(nowMs, this.loudness > 0 || this.inputGain !== undefined);
    const idle = this.loudness === 0 && !this.wasHeard;
    if (idle && (!heard || !this.contributes)) return false;

    this.hasFrame = heard !== undefined;
    let power = 0;
    if (heard) {
      if (this.frame?.length !== heard.length) this.frame = new Int16Array(heard.length);
      this.frame.set(heard);
      this.inputGain?.process(this.frame, heard.length);
      power = this.inputGain ? powerOf(this.frame, 0, heard.length) : this.leg.power;
    }
    this.quietFrames = this.contributes && power >= AUDIBLE_POWER ? 0 : this.quietFrames + 1;
    this.speechlessFrames = power >= SPEECH_POWER ? 0 : this.speechlessFrames + 1;
    const loudness = Math.max(power, this.loudness * LOUDNESS_DECAY, 1);
    this.loudness = this.quietFrames < HANGOVER_FRAMES ? Math.floor(loudness) : 0;
    return true;
  }

  /** Readies this tick's sound, once the room has made its choice. */
  contribute(needsWide: boolean): void {
    const whispering = this.settings.mixMode === 'private';
    const heard = this.chosen || (whispering && this.loudness > 0);
    const fade = heard === this.wasHeard ? undefined : heard ? 'in' : 'out';
    const sounding = (heard || this.wasHeard) && this.hasFrame;
    this.wasHeard = heard;
    if (!sounding || !this.frame) return;
    this.voice ??= new Voice();
    this.voice.take(this.frame, needsWide, fade);
    if (whispering) this.whispered = this.voice;
    else this.mixed = this.voice;
  }

  /** Sends the leg what it is to hear. */
  serve(bus: Bus): void {
    const { leg, mixed, outputGain } = this;
    // A leg that isn't parked can still be played the beep before its recording.
    if (this.parked || leg.playing)
      return leg.sendPrompt(outputGain, this.settings.outputGain.kind === 'auto');
    const whispers = this.teammates?.flatMap((seat) => seat.whispered ?? []) ?? NO_WHISPERS;
    if (bus.voices === (mixed ? 1 : 0) && whispers.length === 0) return leg.sendSilence();
    if (!mixed && whispers.length === 0 && !outputGain) return leg.sendCommonMix(bus);
    const frame = bus.personalMix(mixed, whispers, (this.limiter ??= new Limiter()));
    outputGain?.process(frame, frame.length);
    leg.sendFrame(frame);
  }
}
