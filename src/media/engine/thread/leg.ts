import { CODECS, FRAME_MS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import type { Gain } from '../../dsp/gain.js';
import { powerOf } from '../../dsp/level.js';
import { Downsampler } from '../../dsp/rate-change.js';
import { type ToneRegion, ToneDetector } from '../../dsp/tones/tone-detector.js';
import { DEFAULT_FLOOR_POWER, type MediaQuality } from '../../rtp/rtp-session.js';
import type { StreamConfig } from '../../rtp/stream-config.js';
import type { KeyListener } from '../../../support/keys.js';
import type { DtmfSource, DtmfState } from '../dtmf-state.js';
import type { AttachmentKind, LegMigrationState, ReportSender } from '../messages.js';
import { type Attachment, Attachments } from './attachment.js';
import type { MixBus } from './mix-bus.js';
import { DtmfRegenerator } from './dtmf-regenerator.js';
import { DtmfMerger, type DtmfListener } from './dtmf-merger.js';
import type { AudioChannel } from './audio-channel.js';
import type { HalfTicker, Tickable } from './schedule.js';
import { MediaEndpoint } from './media-endpoint.js';

// This much of an in-band key has been recorded by the time it is recognised.
const TONE_RECOGNITION_MS = 60;
// Audio in flight besides the jitter buffer's: a packet in the socket, the rest of a long packet,
// and the frame that the DTMF clamp delays.
const UNCOUNTED_BACKLOG_MS = 60;
const TICKS_PER_SECOND = 1000 / FRAME_MS;

const narrowFrame = new Int16Array(NARROW_FRAME_SAMPLES);
const wideFrame = new Int16Array(WIDE_FRAME_SAMPLES);

/** One caller's audio. It is ticked by its room, or on its own when it has none. */
export class Leg extends MediaEndpoint implements Tickable, HalfTicker, DtmfListener {
  wide = false;
  /** The power of the frame that `listen` last returned, or 0 if it returned none. */
  power = 0;
  /** Absent while it has none, so that a plain leg pays only for checking this field. */
  attachments: Attachments | undefined = undefined;
  // A random start spreads the legs' RTCP work over the second.
  private ticksToMaintenance = 1 + Math.floor(Math.random() * TICKS_PER_SECOND);
  private law: 'PCMU' | 'PCMA' | undefined = undefined;
  private readonly toneDetector: ToneDetector;
  private downsampler: Downsampler | undefined = undefined;
  private merger: DtmfMerger | undefined = undefined;
  private regenerator: DtmfRegenerator | undefined = undefined;
  private clampsKeys = false;
  private relaysKeys = false;
  private eventIsDown = false;
  /**
   * A tone in progress during a move. It is restored with the stream: any sooner, the detector
   * would get silence and end the key.
   */
  private migratedTone: DtmfState['tone'] = undefined;

  constructor(
    id: number,
    sendReport: ReportSender,
    readonly channel: AudioChannel,
  ) {
    super(id, sendReport);
    this.toneDetector = new ToneDetector({
      ...this.keysFrom('tone'),
      signal: (signal) => sendReport({ type: 'signal', signal }),
    });
  }

  configure(stream: StreamConfig, nowMs: number): void {
    const { codec } = stream.format;
    this.wide = CODECS[codec].sampleRate === 16000;
    if (!this.wide) this.downsampler = undefined;
    this.law = codec === 'PCMU' || codec === 'PCMA' ? codec : undefined;
    this.channel.configure(stream, this.keysFrom('event'), nowMs);
    this.channel.rtp?.setEventsOnly(false);
    if (this.migratedTone) this.toneDetector.resume(this.migratedTone);
    this.migratedTone = undefined;
  }

  attach(kind: AttachmentKind, attachment: Attachment): void {
    (this.attachments ??= new Attachments()).add(kind, attachment);
  }

  detach(kind: AttachmentKind): void {
    this.attachments?.remove(kind);
    if (this.attachments?.size === 0) this.attachments = undefined;
  }

  /** Absent until the first offer and answer are complete. */
  quality(): MediaQuality | undefined {
    const quality = this.channel.rtp?.quality();
    if (quality) this.attachments?.addQuality(quality);
    return quality;
  }

  /** Frees the ports, and returns what the leg needs to continue on another thread. */
  async suspend(): Promise<LegMigrationState> {
    const { merger, toneDetector, eventIsDown } = this;
    const dtmf = merger && { merger: merger.state, tone: toneDetector.heldTone, eventIsDown };
    const [state, attachments] = await Promise.all([
      this.channel.suspend(),
      this.attachments?.suspend(),
    ]);
    return { ...state, dtmf, attachments };
  }

  /** Resolves with the final statistics, once the ports are free. */
  async close(): Promise<MediaQuality | undefined> {
    // Attachments close first, so that a broken one is not asked for its statistics.
    const attachmentsClosed = this.attachments?.close();
    const quality = this.quality();
    await Promise.all([this.channel.close(), attachmentsClosed]);
    return quality;
  }

  restoreDtmf({ merger, tone, eventIsDown }: DtmfState): void {
    this.merger = new DtmfMerger(this, merger);
    this.eventIsDown = eventIsDown;
    this.migratedTone = tone;
  }

  watchSignals(region: ToneRegion | undefined): void {
    this.toneDetector.watchSignals(region);
  }

  /** With `relaysKeys`, RFC 4733 events become tones for the room. */
  setClamps(keys: boolean, tones: boolean, relaysKeys: boolean): void {
    if (relaysKeys && !this.relaysKeys) this.regenerator = undefined;
    this.clampsKeys = keys;
    this.relaysKeys = relaysKeys;
    this.toneDetector.setClamps(keys, tones);
  }

  /**
   * Drops DTMF that waits to be regenerated. Returns the time by which all audio received so far
   * will have been played out.
   */
  discardBacklog(): number {
    this.regenerator = undefined;
    const quality = this.channel.rtp?.quality();
    if (!quality?.packetsReceived) return -Infinity;
    return this.channel.nowMs + quality.delayMs + UNCOUNTED_BACKLOG_MS;
  }

  get weight(): number {
    return this.attachments ? 1 + this.attachments.weight : 1;
  }

  get playing(): boolean {
    return this.player !== undefined;
  }

  prepareRead(): void {
    this.channel.prepareRead();
  }

  tick(nowMs: number): void {
    this.listen(nowMs, false);
    this.sendPrompt(undefined, false);
    this.endTick();
  }

  /** Once a tick, after sending. */
  endTick(): void {
    if (--this.ticksToMaintenance > 0) return;
    this.ticksToMaintenance = TICKS_PER_SECOND;
    this.channel.maintain(this.attachments?.lastHeardMs ?? -Infinity);
  }

  halfTick(): void {
    this.channel.rtp?.halfTick();
  }

  /**
   * Reads and decodes one frame. Returns what a room may hear of it, in a buffer that all legs
   * share.
   */
  listen(nowMs: number, wantsFaint: boolean): Int16Array | undefined {
    const { channel, toneDetector } = this;
    const frame = this.wide ? wideFrame : narrowFrame;
    // Decoding wideband only to look for tones would double the cost of an announcement.
    if (this.wide) channel.rtp?.setEventsOnly(this.player?.isAnnouncement === true);
    channel.read(nowMs);
    let power = 0;
    if (channel.rtp) {
      channel.rtp.floorPower = wantsFaint || this.recorder ? 0 : DEFAULT_FLOOR_POWER;
      power = channel.rtp.pull(frame, nowMs);
      if (power > 0 && channel.rtp.takePause()) toneDetector.endKey();
    }
    if (this.attachments) {
      this.attachments.tick(nowMs, power > 0 ? frame : undefined);
      if (channel.bypass) return void (this.power = 0);
    }
    let heard =
      power > 0
        ? toneDetector.process(this.narrowed(frame), power, frame)
        : toneDetector.skipFrame();
    if (this.regenerator) {
      // During an RFC 4733 event its tone replaces the audio, or silence does if DTMF is clamped.
      this.regenerator.render(frame);
      if (this.regenerator.idle) this.regenerator = undefined;
      power = powerOf(this.narrowed(frame), 0, NARROW_FRAME_SAMPLES);
      heard = this.relaysKeys ? frame : undefined;
    }
    // A gateway may leave fragments of the tone beside its event, too short for the clamp to
    // detect.
    if (this.eventIsDown && this.clampsKeys) heard = undefined;
    if (this.recorder) this.recordFrame(this.recorder.recordsKeys, power);
    // After a change of codec the clamp may still give back a frame at the old rate.
    if (heard?.length !== frame.length) return void (this.power = 0);
    this.power = Math.floor(heard === frame ? power : powerOf(heard, 0, heard.length));
    return heard;
  }

  /** Sends the next frame of the prompt, or an attachment's, or silence. `gain` is the leg's output gain. */
  sendPrompt(gain: Gain | undefined, gainIsAutomatic: boolean): void {
    const { player, law } = this;
    const { rtp } = this.channel;
    if (!player) {
      gain?.skipFrame();
      const supplied = this.attachments?.nextFrame();
      return supplied ? this.sendFrame(supplied) : this.sendSilence();
    }
    if (gain || !law || !rtp || !player.sendStored(law, rtp)) {
      const isFirst = !player.hasPlayed;
      const frame = player.render(
        this.wide ? wideFrame : narrowFrame,
        !gain && rtp?.takesNarrowPrompts,
      );
      // RFC 5022 6.1.1: a relative prompt gain adds to a fixed output gain, but replaces an
      // automatic one.
      const { gainMode } = player;
      if (gainMode === 'unset' || (gainMode === 'relative' && !gainIsAutomatic)) {
        gain?.process(frame, frame.length);
      }
      rtp?.sendPrompt(frame, isFirst);
    }
    if (player.done) this.endPlaying();
  }

  sendCommonMix(bus: MixBus): void {
    const { rtp } = this.channel;
    if (!this.law) rtp?.sendShared(bus.shared, bus.inputs > 0 ? bus.commonMix() : undefined);
    else if (bus.inputs > 0) rtp?.sendG711(bus.commonPayload(this.law));
    else rtp?.sendSilence();
  }

  sendFrame(frame: Int16Array): void {
    this.channel.rtp?.sendPcm(frame);
  }

  sendSilence(): void {
    this.channel.rtp?.sendSilence();
  }

  pressed(key: string, source: DtmfSource): void {
    this.sendReport({ type: 'key-down', key });
    if (this.recorder?.stopsAt(key)) {
      this.endRecording(source === 'tone' ? TONE_RECOGNITION_MS : 0);
    }
    if (source === 'event' && (this.recorder || this.relaysKeys)) {
      (this.regenerator ??= new DtmfRegenerator()).press(key);
    }
  }

  released(key: string, durationMs: number): void {
    this.regenerator?.release();
    this.sendReport({ type: 'key-up', key, durationMs });
  }

  /** A key pressed before the recording began is stored as silence, or it would count as speech. */
  private recordFrame(recordsKeys: boolean, power: number): void {
    const keySounds =
      this.toneDetector.keyIsDown || this.eventIsDown || this.regenerator !== undefined;
    if (power > 0 && (recordsKeys || !keySounds)) this.record(narrowFrame, power);
    else this.record(undefined, 0);
  }

  private narrowed(frame: Int16Array): Int16Array {
    if (this.wide) (this.downsampler ??= new Downsampler()).process(frame, narrowFrame);
    return narrowFrame;
  }

  private keysFrom(source: DtmfSource): KeyListener {
    return {
      keyDown: (key) => {
        if (source === 'event') this.eventIsDown = true;
        (this.merger ??= new DtmfMerger(this)).down(key, source, this.channel.nowMs);
      },
      keyUp: (key, durationMs) => {
        if (source === 'event') this.eventIsDown = false;
        this.merger?.up(key, source, durationMs, this.channel.nowMs);
      },
    };
  }
}
