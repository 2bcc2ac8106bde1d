// GSM 06.10 full rate, at 8 kHz.
import type { Decoder, Encoder } from '../codec.js';
import { saturate } from '../saturate.js';
import { multiplyRounded } from './arithmetic.js';
import { Excitation } from './excitation.js';
import {
  FRAME_PARAMETERS,
  FRAME_SAMPLES,
  MICROSOFT_PACKING,
  PLAIN_PACKING,
  type Packing,
} from './frame.js';
import { Lattice } from './lattice.js';
import { analyseSpectrum } from './spectrum.js';

const OFFSET_POLE = 32735;
const EMPHASIS = 28180;

const frame = new Int16Array(FRAME_SAMPLES);
const parameters = [new Uint8Array(FRAME_PARAMETERS), new Uint8Array(FRAME_PARAMETERS)];

class GsmBlockEncoder implements Encoder {
  private readonly lattice = new Lattice();
  private readonly excitation = new Excitation();
  private lastInput = 0;
  // The input without its DC offset, with 15 bits of fraction.
  private centred = 0;

  constructor(private readonly packing: Packing) {}

  encode(pcm: Int16Array, from: number, samples: number, out: Uint8Array, at: number): number {
    const { packing } = this;
    const blockSamples = packing.frames * FRAME_SAMPLES;
    if (samples % blockSamples !== 0) {
      throw new RangeError(`GSM takes whole blocks of ${blockSamples} samples, not ${samples}.`);
    }
    const blocks = samples / blockSamples;
    for (let block = 0; block < blocks; block++) {
      for (let i = 0; i < packing.frames; i++, from += FRAME_SAMPLES) {
        this.emphasise(pcm, from);
        analyseSpectrum(frame, parameters[i]);
        this.lattice.flatten(parameters[i], frame);
        this.excitation.encode(frame, parameters[i]);
      }
      packing.pack(parameters, out, at + block * packing.bytes);
    }
    return blocks * packing.bytes;
  }

  close(): void {
    // Nothing to free.
  }

  private emphasise(pcm: Int16Array, from: number): void {
    let { lastInput, centred } = this;
    for (let i = 0; i < FRAME_SAMPLES; i++) {
      const input = (pcm[from + i] >> 3) << 2;
      const previous = (centred + 16384) >> 15;
      const kept = (centred >> 15) * OFFSET_POLE + multiplyRounded(centred & 32767, OFFSET_POLE);
      centred = (((input - lastInput) << 15) + kept) | 0;
      lastInput = input;
      frame[i] = saturate(((centred + 16384) >> 15) + multiplyRounded(previous, -EMPHASIS));
    }
    this.lastInput = lastInput;
    this.centred = centred;
  }
}

class BlockDecoder implements Decoder {
  private readonly lattice = new Lattice();
  private readonly excitation = new Excitation();
  private lastOutput = 0;

  constructor(private readonly packing: Packing) {}

  samplesIn(payload: Uint8Array, from: number, bytes: number): number {
    const { packing } = this;
    if (bytes % packing.bytes !== 0) return 0;
    for (let block = from; block < from + bytes; block += packing.bytes) {
      if (!packing.isValid(payload, block)) return 0;
    }
    return (bytes / packing.bytes) * packing.frames * FRAME_SAMPLES;
  }

  decode(payload: Uint8Array, from: number, bytes: number, out: Int16Array, at: number): number {
    const { packing } = this;
    const samples = this.samplesIn(payload, from, bytes);
    if (samples === 0) return 0;
    for (let block = from; block < from + bytes; block += packing.bytes) {
      packing.unpack(payload, block, parameters);
      for (let i = 0; i < packing.frames; i++, at += FRAME_SAMPLES) {
        this.excitation.decode(parameters[i], frame);
        this.lattice.shape(parameters[i], frame);
        this.deemphasise(out, at);
      }
    }
    return samples;
  }

  close(): void {
    // Nothing to free.
  }

  private deemphasise(out: Int16Array, at: number): void {
    let { lastOutput } = this;
    for (let i = 0; i < FRAME_SAMPLES; i++) {
      lastOutput = saturate(frame[i] + multiplyRounded(lastOutput, EMPHASIS));
      out[at + i] = saturate(2 * lastOutput) & ~7;
    }
    this.lastOutput = lastOutput;
  }
}

/** Every 160 samples become 33 bytes. */
export class GsmEncoder extends GsmBlockEncoder {
  constructor() {
    super(PLAIN_PACKING);
  }
}

export class GsmDecoder extends BlockDecoder {
  constructor() {
    super(PLAIN_PACKING);
  }
}

/** Every 320 samples become 65 bytes, as WAV files hold them. */
export class MsGsmEncoder extends GsmBlockEncoder {
  constructor() {
    super(MICROSOFT_PACKING);
  }
}

export class MsGsmDecoder extends BlockDecoder {
  constructor() {
    super(MICROSOFT_PACKING);
  }
}
