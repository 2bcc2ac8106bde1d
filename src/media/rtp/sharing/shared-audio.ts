import { EncodedFrame, type EncodingFormat } from '../../codecs/frame-encoder.js';
import { StreamEncoder, ZEROS } from './stream-encoder.js';

interface Encoding {
  encoder: StreamEncoder;
  /** This tick's frame, once a stream has asked for it. */
  frame: EncodedFrame | undefined;
}

/** Audio that many streams carry at the same time, encoded once for each format that they use. */
export class SharedAudio {
  private readonly encodings: Encoding[] = [];

  /** Returns the frame for `stream`. `pcm` is this tick's audio, the same for all; undefined for silence. */
  encodeFor(stream: StreamEncoder, pcm: Int16Array | undefined): EncodedFrame {
    const encoding = this.encodingIn(stream.format);
    const { encoder } = encoding;
    encoding.frame ??= pcm ? encoder.encodeLive(pcm) : encoder.encodeSilence();
    return stream.share(pcm ?? ZEROS, encoding.frame, encoder);
  }

  /** Closes the encoders that no stream used on this tick. */
  endTick(): void {
    const { encodings } = this;
    for (let i = encodings.length - 1; i >= 0; i--) {
      if (encodings[i].frame) encodings[i].frame = undefined;
      else encodings.splice(i, 1)[0].encoder.close();
    }
  }

  close(): void {
    for (const { encoder } of this.encodings.splice(0)) encoder.close();
  }

  private encodingIn(format: EncodingFormat): Encoding {
    for (const encoding of this.encodings) if (encoding.encoder.format === format) return encoding;
    const encoding = { encoder: new StreamEncoder(format, new EncodedFrame()), frame: undefined };
    encoding.encoder.startSilent();
    this.encodings.push(encoding);
    return encoding;
  }
}
