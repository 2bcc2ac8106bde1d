import type { VideoCodec } from '../../media/codecs/video/frame.js';
import { ContentError } from '../../content/content-error.js';
import { makeClip } from '../../content/prompts/make-clip.js';
import type { Recording } from '../../content/recordings/recording-store.js';
import { sineTone } from '../../media/dsp/tones/tone-generator.js';
import type { Endpoint } from '../../media/engine/endpoint.js';
import { MediaLeg } from '../../media/engine/media-leg.js';
import { MAX_DIGITS } from '../../languages/digit-grammars/grammar.js';
import type { PlayRecordRequest } from '../../languages/mscml/requests.js';
import { type Deferred, deferred } from '../../support/async.js';
import { isDown } from '../collect/key-buffer.js';
import {
  failure,
  type Operation,
  type Outcome,
  type Surroundings,
  unplayed,
} from '../operation.js';
import { Prompting } from '../play/prompt-playback.js';
import { AS_RECORDED, type Script, scriptOf } from '../play/sequence.js';

const BEEP = { clip: makeClip(sineTone(1000, 200, -13, 8000)), ...AS_RECORDED };
const ONCE = { repeat: 1, delayMs: 0, durationMs: Infinity, offsetMs: 0 };
const NOTHING_RECORDED = { recordedBytes: 0, recordedMs: 0 };

/** `<playrecord>` (RFC 5022 6.5). */
export class PlayRecord implements Operation {
  phase: 'play' | 'record' | 'idle' = 'play';
  private readonly script: Script | undefined;
  /** The prompt, the wait for a key's release, the beep or the capture. */
  private activity: { stop(): void } | undefined;
  private prompting: Prompting | undefined;
  private ending: 'stopped' | 'escapekey' | 'digit' | undefined;
  private barged = false;
  private digits = '';
  private release: Deferred<void> | undefined;

  constructor(
    private readonly request: PlayRecordRequest,
    private readonly surroundings: Surroundings,
  ) {
    this.script = request.prompt && scriptOf(request.prompt, surroundings.resources.voices);
  }

  async run(): Promise<Outcome> {
    const { recordUrl, encoding, mode, clearDigits } = this.request;
    const { keys, resources, log } = this.surroundings;
    if (clearDigits || !this.script) keys.take();
    this.keysChanged();
    let recording: Recording;
    try {
      // Before the prompt, so that nobody is asked to speak into a file that can't be written.
      const options = {
        encoding,
        append: mode === 'append',
        log,
        onError: () => this.activity?.stop(),
      };
      recording = await resources.recordings.open(recordUrl, options);
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { ...unplayed(this.script), ...NOTHING_RECORDED, ...failure(error) };
    }
    try {
      const played = await this.prompt();
      const digits = this.ending === 'escapekey' ? '' : this.digits;
      if (played.reason === 'error') return { ...NOTHING_RECORDED, ...played, digits };
      if (this.ending) return { ...NOTHING_RECORDED, ...played, digits, reason: this.ending };
      return { ...played, ...(await this.capture(recording)) };
    } finally {
      this.phase = 'idle';
      await recording.discard();
    }
  }

  keysChanged(): void {
    if (this.phase === 'idle' || this.ending) return;
    const { escapeKey, stopKeys, barge } = this.request;
    const { keys } = this.surroundings;
    for (let next = keys.first; next; next = keys.first) {
      const stops = stopKeys.includes(next.key);
      // It stays buffered for now: a timer may have ended the recording just before it.
      if (this.phase === 'record' && stops) return this.end('digit');
      keys.dropFirst();
      if (this.phase === 'record') continue;
      if (next.key === escapeKey) return this.end('escapekey');
      if (!stops && this.digits.length < MAX_DIGITS) this.digits += next.key;
      this.barged = barge;
      if (barge) this.prompting?.stop();
    }
    if (!this.keyIsDown) this.release?.resolve();
  }

  stop(): void {
    if (this.phase !== 'idle') this.end('stopped');
  }

  private end(ending: NonNullable<PlayRecord['ending']>): void {
    this.ending ??= ending;
    this.activity?.stop();
  }

  private get keyIsDown(): boolean {
    const { latest } = this.surroundings.keys;
    return isDown(latest) && !latest?.long;
  }

  /** A caller who holds a key down can neither hear the beep nor be heard. */
  private async keyReleased(): Promise<void> {
    if (this.ending || !this.keyIsDown) return;
    const release = (this.release = deferred());
    this.activity = { stop: () => release.resolve() };
    await release.promise;
  }

  private async prompt(): Promise<Outcome> {
    let played = unplayed(this.script);
    if (this.script && !this.barged && !this.ending) {
      this.activity = this.prompting = new Prompting(this.script, this.surroundings);
      played = await this.prompting.finished;
    }
    if (played.reason === 'error') return played;
    await this.keyReleased();
    if (this.request.beep && !this.ending) {
      const beep = this.surroundings.endpoint.play(ONCE, () => undefined);
      this.activity = beep;
      beep.append([BEEP], 'end');
      await beep.finished;
      await this.keyReleased();
    }
    return played;
  }

  private async capture(recording: Recording): Promise<Outcome> {
    const { endpoint, keys, resources, record } = this.surroundings;
    const { initialSilenceMs, endSilenceMs, stopKeys, recordUrl } = this.request;
    const durationMs = Math.min(this.request.durationMs, resources.longestRecordingMs);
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
    // An empty take is no reason to lose an earlier one.
    if (keepSamples === 0) return { ...NOTHING_RECORDED, reason, digits: this.digits };
    if (!hasVideo) this.explainMissingVideo(recording);
    const { bytes, durationMs: fileMs, error } = await recording.finish({ keepSamples });
    const recordedMs = Math.min(fileMs, Math.round(keepSamples / 8));
    if (!error) record.recorded(recordUrl, bytes, recordedMs);
    const outcome = { reason, digits: this.digits, recordedBytes: bytes, recordedMs };
    return error ? { ...outcome, ...failure(error) } : outcome;
  }

  /** RFC 5022 6.2: video that doesn't fit is left out, and is no failure. */
  private explainMissingVideo({ videoCodecs }: Recording): void {
    const { endpoint, log } = this.surroundings;
    const cause = whyNoVideo(endpoint, videoCodecs);
    if (cause)
      log.info({ url: this.request.recordUrl, cause }, "A recording lacks the call's video");
  }
}

/** Undefined where no video was to be expected. */
function whyNoVideo(endpoint: Endpoint, videoCodecs: VideoCodec[]): string | undefined {
  const fitting = videoCodecs.join(' or ');
  if (!(endpoint instanceof MediaLeg)) {
    if (!fitting) return undefined;
    return `the file can hold ${fitting}, and no talker who may be shown sent a refresh frame of it`;
  }
  if (!endpoint.video?.receive) return undefined;
  const { codec } = endpoint.video.format;
  return videoCodecs.includes(codec)
    ? 'no refresh frame came'
    : `the file can hold ${fitting || 'no video'}, and the call has ${codec}`;
}
