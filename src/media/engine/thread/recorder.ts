import { FRAME_MS, NARROW_FRAME_SAMPLES } from '../../codecs/codec.js';
import { dbm0ToPower } from '../../dsp/level.js';
import type { CaptureResult, RecordRules, ReportSender } from '../messages.js';
import { SAMPLES_PER_MS } from './playlist.js';
import { VideoRecorder } from './video/video-recorder.js';

const SPEECH_POWER = dbm0ToPower(-40);
// A click, or the echo of the beep's end, is shorter than this.
const SPEECH_FRAMES = 3;
const CHUNK_SAMPLES = 10 * NARROW_FRAME_SAMPLES;

/** Gathers 8 kHz frames into chunks for the main thread, and runs the silence timers. */
export class Recorder {
  /** Set once the recording has ended by itself. */
  ending: CaptureResult['ending'] | undefined;
  /**
   * False until a key is pressed during this recording. Before that, any DTMF is from an earlier
   * press.
   */
  recordsKeys = false;
  private readonly lateKeysMs: Map<string, number>;
  private chunk = new Int16Array(CHUNK_SAMPLES);
  private filled = 0;
  private samples = 0;
  private loudFrames = 0;
  private heardSpeech = false;
  private silentMs = 0;
  private video: VideoRecorder | undefined = undefined;

  constructor(
    readonly rules: RecordRules,
    private readonly sendReport: ReportSender,
    private readonly fail: (error: unknown) => void,
  ) {
    this.lateKeysMs = new Map(Object.entries(rules.lateKeysMs ?? {}));
  }

  /** Notes a new key press, and returns whether it ends the recording. */
  stopsAt(key: string): boolean {
    const lateMs = this.lateKeysMs.get(key) ?? -Infinity;
    this.lateKeysMs.delete(key);
    // The recording's clock moves by whole frames, so it may be one frame ahead of the main
    // thread's.
    this.recordsKeys = this.samples / SAMPLES_PER_MS > lateMs + FRAME_MS;
    return this.recordsKeys && this.rules.stopKeys.includes(key);
  }

  /** Made on first use. Absent if the file can hold no video. */
  videoRecorder(): VideoRecorder | undefined {
    const codecs = this.rules.video;
    if (this.video || !codecs?.length) return this.video;
    return (this.video = new VideoRecorder(codecs, this.sendReport, this.fail));
  }

  /** Called on every tick, without a frame when nothing came, so that it keeps real time. */
  write(frame: Int16Array | undefined, power: number): void {
    this.video?.advanceTo(this.samples / SAMPLES_PER_MS);
    if (frame) this.chunk.set(frame, this.filled);
    this.filled += NARROW_FRAME_SAMPLES;
    this.samples += NARROW_FRAME_SAMPLES;
    if (this.filled === CHUNK_SAMPLES) this.sendChunk();

    this.loudFrames = power >= SPEECH_POWER ? this.loudFrames + 1 : 0;
    this.silentMs += FRAME_MS;
    if (this.loudFrames >= SPEECH_FRAMES) {
      this.heardSpeech = true;
      this.silentMs = 0;
    }
    const { initialSilenceMs, endSilenceMs, durationMs } = this.rules;
    const quiet = this.loudFrames === 0;
    if (quiet && this.silentMs >= (this.heardSpeech ? endSilenceMs : initialSilenceMs)) {
      this.ending = this.heardSpeech ? 'end_silence' : 'init_silence';
    } else if (this.samples >= durationMs * SAMPLES_PER_MS) this.ending = 'max_duration';
  }

  /** Sends what is left. The last `unwantedMs` are not to be kept. */
  finish(unwantedMs: number): void {
    this.sendChunk();
    this.video?.finish();
    const trimMs = this.ending === 'end_silence' ? this.silentMs : unwantedMs;
    const wanted = Math.min(
      this.samples - trimMs * SAMPLES_PER_MS,
      Math.round(this.rules.durationMs * SAMPLES_PER_MS),
    );
    const result = { ending: this.ending ?? 'stopped', keepSamples: Math.max(0, wanted) };
    this.sendReport({ type: 'recorded', result });
  }

  private sendChunk(): void {
    if (this.filled === 0) return;
    this.sendReport({ type: 'audio', pcm: this.chunk.subarray(0, this.filled) });
    this.chunk = new Int16Array(CHUNK_SAMPLES);
    this.filled = 0;
  }
}
