import { EncodedFrame, type EncodingFormat } from '../../codecs/frame-encoder.js';
import { StreamEncoder } from './stream-encoder.js';

interface Encoding {
  encoder: StreamEncoder;
  frame: EncodedFrame;
  /** When `frame` was made. */
  tick: number;
}

/** Audio that many streams carry at the same time, encoded once for each format that they use. */
export class SharedAudio {
  private readonly encodings: Encoding[] = [];
  private tick = 0;

  /** Returns the frame for `stream`. `pcm` is the same for all its format; undefined for silence. */
  encodeFor(stream: StreamEncoder, pcm: Int16Array | undefined): EncodedFrame {
    const { format } = stream;
    const encoding = this.encodingIn(format);
    const { encoder } = encoding;
    if (encoding.tick !== this.tick) {
      encoding.frame = pcm ? encoder.encodeLive(pcm) : encoder.encodeSilence();
      encoding.tick = this.tick;
    }
    return stream.share(pcm ?? format.zeros, encoding.frame, encoder);
  }

  /** Closes the encoders whose frame was due, and that no stream used. */
  endTick(): void {
    const { encodings } = this;
    for (let i = encodings.length - 1; i >= 0; i--) {
      const { encoder, tick } = encodings[i];
      if (this.tick - tick < encoder.format.ticks) continue;
      encodings.splice(i, 1);
      encoder.close();
    }
    this.tick++;
  }

  close(): void {
    for (const { encoder } of this.encodings.splice(0)) encoder.close();
  }

  /** Streams whose frames take two ticks form two groups, as their frames end on odd or even ones. */
  private encodingIn(format: EncodingFormat): Encoding {
    for (const each of this.encodings) {
      if (each.encoder.format === format && (this.tick - each.tick) % format.ticks === 0)
        return each;
    }
    const encoder = new StreamEncoder(format, new EncodedFrame());
    encoder.startSilent();
    const encoding = { encoder, frame: format.silence, tick: this.tick - format.ticks };
    this.encodings.push(encoding);
    return encoding;
  }
}
