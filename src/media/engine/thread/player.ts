import { endianness } from 'node:os';
import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { clampSample, dbToFactor } from '../../dsp/level.js';
import { Upsampler } from '../../dsp/rate-change.js';
import { TimeStretcher } from '../../dsp/time-stretch.js';
import type { RtpSession } from '../../rtp/rtp-session.js';
import type { GainMode, PlaybackItem, PlaybackResult, PlayRules } from '../messages.js';
import { Playlist, SAMPLES_PER_MS } from './playlist.js';

const narrowParts = new Int16Array(NARROW_FRAME_SAMPLES);
const storedFrame = new Uint8Array(NARROW_FRAME_SAMPLES);
const storedWords = new Int32Array(storedFrame.buffer);
const LITTLE_ENDIAN = endianness() === 'LE';
const widened = new Int16Array(WIDE_FRAME_SAMPLES);

/** Turns a playlist into frames, with each item's gain and speed. Lengths are in 8 kHz samples. */
export class Player {
  readonly playlist: Playlist;
  readonly isAnnouncement: boolean;
  /** The gain mode of the item in the last frame. */
  gainMode: GainMode = 'unset';
  private played = 0;
  private readonly limit: number;
  /** The G.711 bytes of `storedItem`, if it can be sent as it is. */
  private stored: DataView | undefined = undefined;
  private storedItem: PlaybackItem | undefined = undefined;
  private storedLaw = '';
  /** It has returned wideband audio, so all that follows is too. */
  private metWide = false;
  private upsampler: Upsampler | undefined;
  private stretch: { stretcher: TimeStretcher; source: Int16Array; next: number } | undefined;

  constructor(rules: PlayRules, askForItems: () => void) {
    this.playlist = new Playlist(rules, askForItems);
    this.isAnnouncement = rules.isAnnouncement === true;
    this.limit = Math.round(rules.durationMs * SAMPLES_PER_MS);
  }

  get hasPlayed(): boolean {
    return this.played > 0;
  }

  get done(): boolean {
    return this.played >= this.limit || this.playlist.ended;
  }

  result(): PlaybackResult {
    const failed = this.playlist.ended && this.playlist.failed && this.played < this.limit;
    return {
      ending: failed ? 'reached-failure' : this.done ? 'finished' : 'stopped',
      durationMs: Math.round(this.played / SAMPLES_PER_MS),
      offsetMs: Math.round(this.playlist.offset / SAMPLES_PER_MS),
    };
  }

  /** Sends the next frame as it is stored, if nothing about it has to change. */
  sendStored(law: 'PCMU' | 'PCMA', rtp: RtpSession): boolean {
    const { item, position, left } = this.playlist;
    if (item !== this.storedItem || law !== this.storedLaw) {
      const bytes =
        item?.clip && item.gainDb === 0 && item.speed === 1 ? item.clip[law] : undefined;
      this.stored = bytes && new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
      this.storedItem = item;
      this.storedLaw = law;
    }
    const { stored } = this;
    if (!stored || Math.min(left, this.limit - this.played) < NARROW_FRAME_SAMPLES) return false;
    const from = Math.floor(position);
    // Word by word: `set` would need a new view for each frame.
    for (let word = 0; word < storedWords.length; word++) {
      storedWords[word] = stored.getInt32(from + 4 * word, LITTLE_ENDIAN);
    }
    rtp.sendG711(storedFrame);
    this.played += NARROW_FRAME_SAMPLES;
    this.playlist.advance(NARROW_FRAME_SAMPLES);
    return true;
  }

  /**
   * Fills a narrowband or wideband frame, with silence where there is nothing to play, and returns
   * it. With `mayBeNarrow` it returns a narrowband one instead, until it meets a wideband clip.
   */
  render(frame: Int16Array, mayBeNarrow = false): Int16Array {
    const wide = frame.length === WIDE_FRAME_SAMPLES;
    const narrow = wide ? narrowParts.fill(0) : frame;
    frame.fill(0);
    let hasWide = false;
    for (let at = 0; at < NARROW_FRAME_SAMPLES && !this.done;) {
      const { item, left } = this.playlist;
      if (!item) break;
      const speed = item.clip ? item.speed : 1;
      const room = Math.min(NARROW_FRAME_SAMPLES - at, this.limit - this.played);
      const samples = Math.min(room, Math.ceil(left / speed));
      if (wide && item.clip?.wide) {
        this.write(item, item.clip.wide, 2, frame, at, samples);
        hasWide = true;
      } else if (item.clip) {
        this.write(item, item.clip.narrow, 1, narrow, at, samples);
        if (wide) this.upsampler ??= new Upsampler();
      }
      at += samples;
      this.played += samples;
      this.playlist.advance(Math.min(samples * speed, left));
    }
    this.metWide ||= hasWide || !mayBeNarrow;
    if (!wide || !this.upsampler) return frame;
    if (!this.metWide) {
      if (!this.playlist.isNarrow) this.upsampler.resumeAt(narrow, NARROW_FRAME_SAMPLES);
      return narrow;
    }
    this.upsampler.process(narrow, hasWide ? widened : frame);
    if (!hasWide) return frame;
    for (let i = 0; i < frame.length; i++) frame[i] = clampSample(frame[i] + widened[i]);
    return frame;
  }

  /** `scale` is how many samples `source` and `out` have for each one at 8 kHz. */
  private write(
    item: Extract<PlaybackItem, { speed: number }>,
    source: Int16Array,
    scale: 1 | 2,
    out: Int16Array,
    at: number,
    samples: number,
  ): void {
    const position = this.playlist.position * scale;
    const start = at * scale;
    const count = samples * scale;
    this.gainMode = item.gainMode;
    if (item.speed === 1) {
      const from = Math.floor(position);
      for (let i = 0; i < count; i++) out[start + i] = source[from + i];
    } else {
      if (this.stretch?.source !== source) {
        this.stretch = {
          stretcher: new TimeStretcher(scale === 1 ? 8000 : 16000),
          source,
          next: 0,
        };
      }
      if (Math.abs(this.stretch.next - position) > 1) this.stretch.stretcher.reset();
      this.stretch.stretcher.render(source, position, item.speed, out, start, count);
      this.stretch.next = position + count * item.speed;
    }
    if (item.gainDb === 0) return;
    const factor = dbToFactor(item.gainDb);
    for (let i = start; i < start + count; i++) out[i] = clampSample(Math.round(out[i] * factor));
  }
}
