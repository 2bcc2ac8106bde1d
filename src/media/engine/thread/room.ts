import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { powerOf } from '../../dsp/level.js';
import { Limiter } from '../../dsp/limiter.js';
import type { SeatSettings, Tell } from '../messages.js';
import { Bus } from './bus.js';
import type { Leg } from './leg.js';
import { type Station, VIDEO_WEIGHT } from './schedule.js';
import { Seat } from './seat.js';
import { chooseTalkers } from './selection.js';
import { Stage } from './stage.js';
import { Switcher } from './video/switcher.js';
import type { VideoLine } from './video/video-line.js';
import { Voice } from './voice.js';

// An empty room counts for something, so that rooms which fill up later are spread out too.
const EMPTY_WEIGHT = 3;

const narrowBus = new Bus(false);
const wideBus = new Bus(true);
const narrowPrompt = new Int16Array(NARROW_FRAME_SAMPLES);
const widePrompt = new Int16Array(WIDE_FRAME_SAMPLES);

/** A conference's mixer. Its legs are read, mixed and sent within one slot, for the least delay. */
export class Room extends Stage implements Station {
  private readonly seats: Seat[] = [];
  private readonly seatOf = new Map<number, Seat>();
  /** The seats that have sound on this tick, or had it lately. */
  private readonly active: Seat[] = [];
  private readonly narrowLimiter = new Limiter();
  private readonly wideLimiter = new Limiter();
  private readonly promptVoice = new Voice();
  /** The voices of legs that left in mid-word, which still have to fade out. */
  private readonly departed: Voice[] = [];
  switcher: Switcher | undefined = undefined;
  private ticks = 0;
  private teamsChanged = false;
  /** The talkers last reported; absent while nobody asks. */
  private reported: number[] | undefined;

  constructor(
    id: number,
    tell: Tell,
    private readonly mixedTalkers: number,
  ) {
    super(id, tell);
  }

  get weight(): number {
    return Math.max(this.seats.length + (this.switcher?.size ?? 0) * VIDEO_WEIGHT, EMPTY_WEIGHT);
  }

  seat(leg: Leg, settings: SeatSettings): void {
    const known = this.seatOf.get(leg.id);
    this.teamsChanged ||= settings.teammates.length > 0 || known?.teammates !== undefined;
    const seat = known ?? new Seat(leg, settings);
    if (known) known.configure(settings);
    else this.seats.push(seat);
    this.seatOf.set(leg.id, seat);
    this.noteVideo(seat, leg.line.video);
  }

  /** Called when a seat's video comes or goes, and when its settings change. */
  noteVideo(seat: Seat, video: VideoLine | undefined): void {
    if (video) return (this.switcher ??= new Switcher(this.seats)).admit(seat, video);
    this.switcher?.dismiss(seat);
    if (this.switcher?.size === 0) this.switcher = undefined;
  }

  unseat(leg: Leg): void {
    const seat = this.seatOf.get(leg.id);
    if (!seat) return;
    this.seats.splice(this.seats.indexOf(seat), 1);
    this.seatOf.delete(leg.id);
    this.teamsChanged ||= seat.teammates !== undefined;
    if (seat.roomVoice?.sounding) this.departed.push(seat.roomVoice);
    this.noteVideo(seat, undefined);
    leg.setClamps(false, false, false);
  }

  seatFor(leg: Leg): Seat | undefined {
    return this.seatOf.get(leg.id);
  }

  legs(): Leg[] {
    return this.seats.map((seat) => seat.leg);
  }

  watchTalkers(on: boolean): void {
    this.reported = on ? [] : undefined;
  }

  expect(): void {
    for (const { leg } of this.seats) {
      try {
        leg.expect();
      } catch (error) {
        leg.fail(error);
      }
    }
  }

  tick(nowMs: number): void {
    const { seats, active } = this;
    for (let seat = active.pop(); seat; seat = active.pop()) {
      seat.mixed = seat.whispered = undefined;
    }
    this.ticks++;
    if (this.teamsChanged) this.linkTeams();
    let anyWide = false;
    for (const seat of seats) {
      try {
        if (!seat.leg.failed && seat.listen(nowMs)) active.push(seat);
      } catch (error) {
        seat.leg.fail(error);
      }
      anyWide ||= seat.leg.wide;
    }
    chooseTalkers(active, this.mixedTalkers);
    this.switcher?.tick(active, this.player, this.recordedVideo());

    narrowBus.begin(this.narrowLimiter);
    if (anyWide) wideBus.begin(this.wideLimiter);
    for (const seat of active) {
      seat.contribute(anyWide);
      addToBuses(seat.mixed, anyWide);
    }
    for (let voice = this.departed.pop(); voice; voice = this.departed.pop()) {
      addToBuses(voice.take(undefined, anyWide), anyWide);
    }
    this.mixPrompt(anyWide);
    for (const seat of seats) if (!seat.leg.failed) this.serve(seat);

    if (this.recorder) {
      const mix = narrowBus.commonMix();
      this.record(mix, powerOf(mix, 0, mix.length));
    }
    if (this.reported) this.reportTalkers(this.reported);
    narrowBus.end();
    if (anyWide) wideBus.end();
    else this.wideLimiter.reset();
  }

  /** A bug in one leg's codec or prompt is no reason to end the room. */
  private serve(seat: Seat): void {
    try {
      seat.serve(seat.leg.wide ? wideBus : narrowBus, this.ticks);
      seat.leg.line.rest();
    } catch (error) {
      seat.leg.fail(error);
    }
  }

  private mixPrompt(anyWide: boolean): void {
    const frame = anyWide ? widePrompt : narrowPrompt;
    this.player?.render(frame);
    addToBuses(this.promptVoice.take(this.player && frame, anyWide), anyWide);
    if (this.player?.done) this.endPlaying();
  }

  private linkTeams(): void {
    this.teamsChanged = false;
    for (const seat of this.seats) {
      const teammates = seat.settings.teammates.flatMap((id) => this.seatOf.get(id) ?? []);
      seat.teammates = teammates.length > 0 ? teammates : undefined;
    }
  }

  private reportTalkers(reported: number[]): void {
    let talkers = 0;
    let changed = false;
    for (const seat of this.active) {
      if (seat.talking && reported[talkers++] !== seat.leg.id) changed = true;
    }
    if (!changed && talkers === reported.length) return;
    this.reported = this.active.filter((seat) => seat.talking).map((seat) => seat.leg.id);
    this.tell({ type: 'talkers', legs: this.reported });
  }
}

function addToBuses(voice: Voice | undefined, anyWide: boolean): void {
  if (!voice) return;
  narrowBus.add(voice);
  if (anyWide) wideBus.add(voice);
}
