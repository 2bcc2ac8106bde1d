import { CODECS, type Decoder } from '../codecs/codec.js';
import { createDecoder } from '../codecs/registry.js';
import { JitterBuffer } from './jitter-buffer.js';
import type { PayloadFormat, StreamConfig } from './stream-config.js';

/** A jitter buffer with the decoders for one set of payload formats. */
export class Receiver extends JitterBuffer {
  // The last look-up, which spares the usual packet a search.
  private payloadType = -1;
  private decoder: Decoder | undefined;
  private readonly formats: PayloadFormat[];
  private readonly decoders: Decoder[];

  constructor(config: StreamConfig) {
    super(CODECS[config.format.codec]);
    this.formats = config.receiveFormats;
    this.decoders = this.formats.map(({ codec }) => createDecoder(codec));
  }

  /** Whether this receiver can go on as it is under `config`. */
  suits({ receiveFormats }: StreamConfig): boolean {
    const { formats } = this;
    return (
      receiveFormats.length === formats.length &&
      receiveFormats.every(({ codec, payloadType }) =>
        formats.some((format) => format.codec === codec && format.payloadType === payloadType),
      )
    );
  }

  decoderFor(payloadType: number): Decoder | undefined {
    if (payloadType !== this.payloadType) {
      this.payloadType = payloadType;
      this.decoder = undefined;
      for (let i = 0; i < this.formats.length; i++) {
        if (this.formats[i].payloadType === payloadType) this.decoder = this.decoders[i];
      }
    }
    return this.decoder;
  }

  close(): void {
    this.stop();
    for (const decoder of this.decoders) decoder.close();
  }
}
