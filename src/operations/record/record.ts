import { ContentError } from '../../content/content-error.js';
import type { Encoding } from '../../content/prompts/library.js';
import { makeClip } from '../../content/prompts/make-clip.js';
import type { Recording } from '../../content/recordings/recording-store.js';
import type { VideoCodec } from '../../media/codecs/video/frame.js';
import { sineTone } from '../../media/dsp/tones/tone-generator.js';
import type { MediaLeg } from '../../media/engine/media-leg.js';
import { VideoHandle } from '../../media/engine/video-handle.js';
import { type Deferred, deferred } from '../../support/async.js';
import type { CallContext } from '../call-context.js';
import { isDown } from '../collect/key-buffer.js';
import { MAX_DIGITS } from '../collect/matcher.js';
import type { Operation } from '../operation.js';
import { PromptPlayback } from '../play/prompt-playback.js';
import type { OpeningPrompt, PlayProgress } from '../play/prompt.js';
import { AS_RECORDED, type Sequence, sequenceOf, unplayed } from '../play/sequence.js';

export interface RecordRequest extends OpeningPrompt {
  /** Ends the operation if it is pressed before recording starts. Absent when switched off. */
  escapeKey?: string;
  recordUrl: string;
  encoding: Encoding;
  mode: 'overwrite' | 'append';
  durationMs: number;
  beep: boolean;
  initialSilenceMs: number;
  endSilenceMs: number;
  /** The keys that end the recording, in upper case. */
  stopKeys: string;
}

export type RecordReason = 'digit' | 'init_silence' | 'end_silence' | 'max_duration' | 'escapekey';

export interface RecordResult {
  reason: RecordReason | 'stopped' | 'error';
  played: PlayProgress;
  /** Keys pressed during the prompt, and the one that stopped the recording. */
  digits: string;
  /** Absent if nothing was recorded. `bytes` counts the whole file, also after an append. */
  file?: { bytes: number; addedMs: number };
  /** Present when the reason is `error`. */
  error?: ContentError;
}

const BEEP = { clip: makeClip(sineTone(1000, 200, -13, 8000)), ...AS_RECORDED };
const ONCE = { repeat: 1, delayMs: 0, durationMs: Infinity, offsetMs: 0 };

/** Plays a prompt and a beep, and then records (RFC 5022 6.5). */
export class RecordOperation implements Operation<RecordResult> {
  phase: 'play' | 'record' | 'idle' = 'play';
  private readonly sequence: Sequence | undefined;
  /** The prompt, the wait for a key's release, the beep or the capture. */
  private activity: { stop(): void } | undefined;
  private playback: PromptPlayback | undefined;
  private ending: 'stopped' | 'escapekey' | 'digit' | undefined;
  private barged = false;
  private digits = '';
  private release: Deferred<void> | undefined;

  constructor(
    private readonly request: RecordRequest,
    private readonly call: CallContext,
  ) {
    this.sequence = request.prompt && sequenceOf(request.prompt, call.server.voices);
  }

  async run(): Promise<RecordResult> {
    const { recordUrl, encoding, mode, clearDigits } = this.request;
    const { keys, server, log } = this.call;
    if (clearDigits || !this.sequence) keys.take();
    this.keysChanged();
    let recording: Recording;
    try {
      // Opened before the prompt, so that a file that can't be written fails before the caller speaks.
      const options = {
        encoding,
        append: mode === 'append',
        log,
        onError: () => this.activity?.stop(),
      };
      recording = await server.recordings.open(recordUrl, options);
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { reason: 'error', played: unplayed(this.sequence), digits: '', error };
    }
    try {
      const { played, error } = await this.prompt();
      const digits = this.ending === 'escapekey' ? '' : this.digits;
      if (error) return { reason: 'error', played, digits, error };
      if (this.ending) return { reason: this.ending, played, digits };
      return { played, ...(await this.capture(recording)) };
    } finally {
      this.phase = 'idle';
      await recording.discard();
    }
  }

  keysChanged(): void {
    if (this.phase === 'idle' || this.ending) return;
    const { escapeKey, stopKeys, barge } = this.request;
    const { keys } = this.call;
    for (let next = keys.first; next; next = keys.first) {
      const stops = stopKeys.includes(next.key);
      // The stop key stays buffered: if a timer ended the recording first, it is for the next request.
      if (this.phase === 'record' && stops) return this.end('digit');
      keys.dropFirst();
      if (this.phase === 'record') continue;
      if (next.key === escapeKey) return this.end('escapekey');
      if (!stops && this.digits.length < MAX_DIGITS) this.digits += next.key;
      this.barged = barge;
      if (barge) this.playback?.stop();
    }
    if (!this.keyIsDown) this.release?.resolve();
  }

  stop(): void {
    if (this.phase !== 'idle') this.end('stopped');
  }

  private end(ending: NonNullable<RecordOperation['ending']>): void {
    this.ending ??= ending;
    this.activity?.stop();
  }

  private get keyIsDown(): boolean {
    const { latest } = this.call.keys;
    return isDown(latest) && !latest?.long;
  }

  /** A caller who holds a key down can neither hear the beep nor be heard. */
  private async keyReleased(): Promise<void> {
    if (this.ending || !this.keyIsDown) return;
    const release = (this.release = deferred());
    this.activity = { stop: () => release.resolve() };
    await release.promise;
  }

  private async prompt(): Promise<Pick<RecordResult, 'played' | 'error'>> {
    let played = unplayed(this.sequence);
    if (this.sequence && !this.barged && !this.ending) {
      this.activity = this.playback = new PromptPlayback(this.sequence, this.call);
      const { error, durationMs, offsetMs } = await this.playback.finished;
      played = { durationMs, offsetMs };
      if (error) return { played, error };
    }
    await this.keyReleased();
    if (this.request.beep && !this.ending) {
      const beep = this.call.endpoint.play(ONCE, () => undefined);
      this.activity = beep;
      beep.append([BEEP], 'end');
      await beep.finished;
      await this.keyReleased();
    }
    return { played };
  }

  private async capture(recording: Recording): Promise<Omit<RecordResult, 'played'>> {
    const { endpoint, keys, server, reporter } = this.call;
    const { initialSilenceMs, endSilenceMs, stopKeys, recordUrl } = this.request;
    const durationMs = Math.min(this.request.durationMs, server.settings.maxRecordMs);
    const video = recording.videoCodecs;
    let samples = 0;
    let hasVideo = false;
    this.phase = 'record';
    const lateKeysMs = keys.lateKeysMs();
    const capture = endpoint.record(
      {
        initialSilenceMs,
        endSilenceMs,
        durationMs,
        stopKeys,
        lateKeysMs,
        ...(video.length > 0 && { video }),
      },
      (pcm) => {
        samples += pcm.length;
        recording.write(pcm);
      },
      (frame, atMs) => {
        hasVideo = true;
        recording.writeVideo(frame, atMs);
      },
    );
    this.activity = capture;
    const result = await capture.finished;
    this.phase = 'idle';

    const reason = result.ending === 'stopped' ? (this.ending ?? 'stopped') : result.ending;
    if (reason === 'digit') {
      this.digits += keys.first?.key ?? '';
      keys.dropFirst();
    }
    const keepSamples = reason === 'init_silence' ? 0 : Math.min(samples, result.keepSamples);
    // An empty recording must not replace the file that is there.
    if (keepSamples === 0) return { reason, digits: this.digits };
    if (!hasVideo) this.explainMissingVideo(recording);
    const { bytes, durationMs: fileMs, error } = await recording.finish({ keepSamples });
    const addedMs = Math.min(fileMs, Math.round(keepSamples / 8));
    if (!error) reporter.recorded(recordUrl, bytes, addedMs);
    return {
      reason: error ? 'error' : reason,
      digits: this.digits,
      file: { bytes, addedMs },
      error,
    };
  }

  /** RFC 5022 6.2: video that doesn't fit is left out, and is no failure. */
  private explainMissingVideo({ videoCodecs }: Recording): void {
    const { leg, log } = this.call;
    const cause = whyNoVideo(leg, videoCodecs);
    if (cause)
      log.info({ url: this.request.recordUrl, cause }, "A recording lacks the call's video");
  }
}

/** Undefined where no video was expected. Without a `leg`, the recording is of a conference. */
function whyNoVideo(leg: MediaLeg | undefined, videoCodecs: VideoCodec[]): string | undefined {
  const fitting = videoCodecs.join(' or ');
  if (!leg) {
    if (!fitting) return undefined;
    return `the file can hold ${fitting}, and no talker who may be shown sent a refresh frame of it`;
  }
  const video = VideoHandle.of(leg)?.config;
  if (!video?.receive) return undefined;
  const { codec } = video.format;
  return videoCodecs.includes(codec)
    ? 'no refresh frame came'
    : `the file can hold ${fitting || 'no video'}, and the call has ${codec}`;
}
