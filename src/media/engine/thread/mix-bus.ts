import { NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../../codecs/codec.js';
import { ALAW, ULAW } from '../../codecs/g711.js';
import type { SharedAudio } from '../../rtp/sharing/shared-audio.js';
import type { Limiter } from '../../dsp/limiter.js';
import type { MixInput } from './mix-input.js';

/**
 * The sum of a room's inputs at one sample rate, for one tick. The common mix is limited and
 * encoded once for all its listeners. Rooms are mixed one after another, so a thread needs only one
 * bus for each rate.
 */
export class MixBus {
  inputs = 0;
  limiter!: Limiter;
  shared!: SharedAudio;
  private readonly sum: Int32Array;
  private readonly personalSum: Int32Array;
  private readonly common: Int16Array;
  private readonly personal: Int16Array;
  private readonly ulaw = new Uint8Array(NARROW_FRAME_SAMPLES);
  private readonly alaw = new Uint8Array(NARROW_FRAME_SAMPLES);
  private hasCommon = false;
  private hasUlaw = false;
  private hasAlaw = false;

  constructor(readonly wide: boolean) {
    const samples = wide ? WIDE_FRAME_SAMPLES : NARROW_FRAME_SAMPLES;
    this.sum = new Int32Array(samples);
    this.personalSum = new Int32Array(samples);
    this.common = new Int16Array(samples);
    this.personal = new Int16Array(samples);
  }

  /**
   * `limiter` and `shared` are the room's own, for the common mix: what every leg hears that is not
   * itself mixed.
   */
  begin(limiter: Limiter, shared: SharedAudio): void {
    if (this.inputs > 0) this.sum.fill(0);
    this.limiter = limiter;
    this.shared = shared;
    this.inputs = 0;
    this.hasCommon = this.hasUlaw = this.hasAlaw = false;
  }

  add(input: MixInput): void {
    addTo(this.sum, input.samples(this.wide));
    this.inputs++;
  }

  /** Resets the limiter if it missed this frame, because its gain is then out of date. */
  end(): void {
    if (!this.hasCommon) this.limiter.reset();
  }

  commonMix(): Int16Array {
    if (!this.hasCommon) this.limiter.process(this.sum, this.sum.length, this.common);
    this.hasCommon = true;
    return this.common;
  }

  commonPayload(law: 'PCMU' | 'PCMA'): Uint8Array {
    if (law === 'PCMU') {
      if (!this.hasUlaw) ULAW.encode(this.commonMix(), 0, NARROW_FRAME_SAMPLES, this.ulaw, 0);
      this.hasUlaw = true;
      return this.ulaw;
    }
    if (!this.hasAlaw) ALAW.encode(this.commonMix(), 0, NARROW_FRAME_SAMPLES, this.alaw, 0);
    this.hasAlaw = true;
    return this.alaw;
  }

  /** The mix-minus: the sum without `own`, plus private teammates. Valid until the next call. */
  personalMix(
    own: MixInput | undefined,
    teammates: readonly { sentToTeam: MixInput | undefined }[] | undefined,
    limiter: Limiter,
  ): Int16Array {
    const { sum, personalSum } = this;
    if (own) {
      const samples = own.samples(this.wide);
      for (let i = 0; i < sum.length; i++) personalSum[i] = sum[i] - samples[i];
    } else personalSum.set(sum);
    for (let i = 0; teammates && i < teammates.length; i++) {
      const { sentToTeam } = teammates[i];
      if (sentToTeam) addTo(personalSum, sentToTeam.samples(this.wide));
    }
    limiter.process(personalSum, sum.length, this.personal);
    return this.personal;
  }
}

function addTo(sum: Int32Array, samples: Int16Array): void {
  for (let i = 0; i < sum.length; i++) sum[i] += samples[i];
}
