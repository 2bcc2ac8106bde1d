import { CODECS, NARROW_FRAME_SAMPLES, WIDE_FRAME_SAMPLES } from '../codecs/codec.js';
import type { CodecName, Decoder } from '../codecs/codec.js';
import { createDecoder } from '../codecs/registry.js';
import { powerOf } from '../dsp/level.js';
import { Downsampler, Upsampler } from '../dsp/rate-change.js';
import { JitterBuffer } from './jitter-buffer.js';

const narrowFrame = new Int16Array(NARROW_FRAME_SAMPLES);
const wideFrame = new Int16Array(WIDE_FRAME_SAMPLES);

/** A jitter buffer with the decoders for the codecs of one sample rate and clock rate. */
export class AudioReceiver extends JitterBuffer {
  /** The current payload type and its decoder, cached so that most packets need no lookup. */
  payloadType = -1;
  decoder: Decoder | undefined = undefined;
  private readonly isWide: boolean;
  private readonly decoders: Partial<Record<CodecName, Decoder>> = {};
  /** Only while the peer sends at another rate than we do. */
  private resampler: Upsampler | Downsampler | undefined = undefined;

  constructor(private readonly firstCodec: CodecName) {
    super(CODECS[firstCodec]);
    this.isWide = CODECS[firstCodec].sampleRate === 16000;
  }

  takes(codec: CodecName): boolean {
    const [ours, other] = [CODECS[this.firstCodec], CODECS[codec]];
    return ours.sampleRate === other.sampleRate && ours.clockRate === other.clockRate;
  }

  decoderFor(codec: CodecName): Decoder {
    return (this.decoders[codec] ??= createDecoder(codec));
  }

  /** As `pull`, into a frame of either rate. */
  read(frame: Int16Array, floorPower: number): number {
    const { isWide } = this;
    if (isWide === (frame.length === WIDE_FRAME_SAMPLES)) return this.pull(frame, floorPower);
    const own = isWide ? wideFrame : narrowFrame;
    const resampler = (this.resampler ??= isWide ? new Downsampler() : new Upsampler());
    if (this.pull(own, floorPower) === 0) {
      resampler.reset();
      return 0;
    }
    resampler.process(own, frame);
    return powerOf(frame, 0, frame.length) | 0;
  }

  close(): void {
    this.stop();
    for (const decoder of Object.values(this.decoders)) decoder.close();
  }
}
