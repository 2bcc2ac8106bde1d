// A leg's input or output gain (RFC 5022 5.3).
import { WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import { dbm0ToPower, dbToFactor, powerOf, powerToDbm0 } from './level.js';
import { Limiter } from './limiter.js';

export type GainSetting =
  | { kind: 'fixed'; db: number }
  | { kind: 'auto'; startDb: number; targetDbm0: number; silenceDbm0: number };

// Any more would overflow 32 bits, and this already lifts the faintest sound to full scale.
const MAX_FIXED_DB = 96;
const MAX_AUTO_DB = 18;
// Gain rises by 6 dB a second, so that breaths aren't amplified, and falls by 30, to catch a shout
// quickly.
const RISE_DB_PER_FRAME = 0.12;
const FALL_DB_PER_FRAME = 0.6;
// Speech is averaged over several syllables, or the gain would flatten them.
const AVERAGED_FRAMES = 40;

const amplified = new Int32Array(WIDE_FRAME_SAMPLES);

export class Gain {
  /** What the last sample was multiplied by. */
  factor: number;
  private readonly limiter = new Limiter();
  /** The power below which automatic gain doesn't adapt. Infinite for a fixed gain. */
  private readonly silencePower: number;
  private readonly targetDbm0: number;
  private db: number;
  private wantedFactor: number;
  private speechPower = 0;
  private speechFrames = 0;

  /** The first frame ramps from `earlierFactor`, the factor of the gain that this one replaces. */
  constructor(setting: GainSetting, earlierFactor?: number) {
    const auto = setting.kind === 'auto';
    this.silencePower = auto ? dbm0ToPower(setting.silenceDbm0) : Infinity;
    this.targetDbm0 = auto ? setting.targetDbm0 : 0;
    this.db = auto ? Math.min(setting.startDb, MAX_AUTO_DB) : Math.min(setting.db, MAX_FIXED_DB);
    this.wantedFactor = dbToFactor(this.db);
    this.factor = earlierFactor ?? this.wantedFactor;
  }

  /** Whether it will never change a sample again. */
  get neutral(): boolean {
    return this.silencePower === Infinity && this.factor === 1 && this.wantedFactor === 1;
  }

  /** Call it in place of `process` for a frame of silence. */
  skipFrame(): void {
    this.factor = this.wantedFactor;
    this.limiter.reset();
  }

  /** Changes one frame in place. */
  process(frame: Int16Array, samples: number): void {
    let { factor } = this;
    if (this.silencePower !== Infinity) this.adapt(frame, samples);
    else if (this.neutral) return;
    this.factor = this.wantedFactor;
    const step = (this.factor - factor) / samples;
    for (let i = 0; i < samples; i++) {
      factor += step;
      amplified[i] = Math.floor(frame[i] * factor + 0.5);
    }
    this.limiter.process(amplified, samples, frame);
  }

  private adapt(frame: Int16Array, samples: number): void {
    const power = powerOf(frame, 0, samples);
    if (power <= this.silencePower) return;
    this.speechFrames = Math.min(this.speechFrames + 1, AVERAGED_FRAMES);
    this.speechPower += (power - this.speechPower) / this.speechFrames;
    const wantedDb = Math.min(this.targetDbm0 - powerToDbm0(this.speechPower), MAX_AUTO_DB);
    this.db += Math.max(-FALL_DB_PER_FRAME, Math.min(wantedDb - this.db, RISE_DB_PER_FRAME));
    this.wantedFactor = dbToFactor(this.db);
  }
}
