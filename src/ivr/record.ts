import { ContentError } from '../content/content-error.js';
import { makeClip } from '../content/make-clip.js';
import type { Recording } from '../content/recordings/recording-store.js';
import { sineTone } from '../dsp/tones/tone-generator.js';
import type { PlayRecordRequest } from '../mscml/requests.js';
import { failure, type Operation, type Outcome, type Surroundings } from './operation.js';
import { NOTHING_PLAYED, Prompting } from './prompting.js';
import { AS_RECORDED, type Script, scriptOf } from './script.js';

const BEEP = { clip: makeClip(sineTone(1000, 200, -13, 8000)), ...AS_RECORDED };
const ONCE = { repeat: 1, delayMs: 0, durationMs: Infinity, offsetMs: 0 };
const NOTHING_RECORDED = { digits: '', recordedBytes: 0, recordedMs: 0 };

/** `<playrecord>` (RFC 5022 6.5). */
export class PlayRecord implements Operation {
  phase: 'play' | 'record' | 'idle' = 'play';
  private readonly script: Script | undefined;
  /** The prompt, the beep or the capture. */
  private activity: { stop(): void } | undefined;
  private prompting: Prompting | undefined;
  private ending: 'stopped' | 'escapekey' | 'digit' | undefined;
  private barged = false;
  private digits = '';

  constructor(
    private readonly request: PlayRecordRequest,
    private readonly surroundings: Surroundings,
  ) {
    this.script = request.prompt && scriptOf(request.prompt, surroundings.resources.voices);
  }

  async run(): Promise<Outcome> {
    const { recordUrl, encoding, mode, clearDigits } = this.request;
    const { keys, resources } = this.surroundings;
    if (clearDigits || !this.script) keys.take();
    this.keysChanged();
    let recording: Recording;
    try {
      // Before the prompt, so that nobody is asked to speak into a file that can't be written.
      const options = { encoding, append: mode === 'append', onError: () => this.activity?.stop() };
      recording = await resources.recordings.open(recordUrl, options);
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      return { ...NOTHING_PLAYED, ...NOTHING_RECORDED, ...failure(error) };
    }
    try {
      const played = await this.prompt();
      if (played.reason === 'error') return { ...NOTHING_RECORDED, ...played };
      if (this.ending) return { ...NOTHING_RECORDED, ...played, reason: this.ending };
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
    for (let next = keys.first; next && !this.ending; next = keys.first) {
      keys.dropFirst();
      const stops = stopKeys.includes(next.key);
      if (this.phase === 'record') {
        if (stops) this.digits += next.key;
        if (stops) this.end('digit');
      } else if (next.key === escapeKey) this.end('escapekey');
      else {
        if (!stops) this.digits += next.key;
        this.barged = barge;
        if (barge) this.prompting?.stop();
      }
    }
  }

  stop(): void {
    if (this.phase !== 'idle') this.end('stopped');
  }

  private end(ending: NonNullable<PlayRecord['ending']>): void {
    this.ending ??= ending;
    this.activity?.stop();
  }

  private async prompt(): Promise<Outcome> {
    let played = NOTHING_PLAYED;
    if (this.script && !this.barged && !this.ending) {
      this.activity = this.prompting = new Prompting(this.script, this.surroundings);
      played = await this.prompting.finished;
    }
    if (this.request.beep && !this.ending && played.reason !== 'error') {
      const beep = this.surroundings.endpoint.play(ONCE, () => undefined);
      this.activity = beep;
      beep.append([BEEP], 'end');
      await beep.finished;
    }
    return played;
  }

  private async capture(recording: Recording): Promise<Outcome> {
    const { endpoint, resources } = this.surroundings;
    const { initialSilenceMs, endSilenceMs, stopKeys } = this.request;
    const durationMs = Math.min(this.request.durationMs, resources.longestRecordingMs);
    let samples = 0;
    this.phase = 'record';
    const capture = endpoint.record(
      { initialSilenceMs, endSilenceMs, durationMs, stopKeys },
      (pcm) => {
        samples += pcm.length;
        recording.write(pcm);
      },
    );
    this.activity = capture;
    const result = await capture.finished;
    this.phase = 'idle';

    const reason = result.ending === 'stopped' ? (this.ending ?? 'stopped') : result.ending;
    const keepSamples = reason === 'init_silence' ? 0 : Math.min(samples, result.keepSamples);
    // An empty take is no reason to lose an earlier one.
    if (keepSamples === 0) return { ...NOTHING_RECORDED, reason, digits: this.digits };
    const { bytes, durationMs: fileMs, error } = await recording.finish({ keepSamples });
    const recordedMs = Math.min(fileMs, Math.round(keepSamples / 8));
    const outcome = { reason, digits: this.digits, recordedBytes: bytes, recordedMs };
    return error ? { ...outcome, ...failure(error) } : outcome;
  }
}
