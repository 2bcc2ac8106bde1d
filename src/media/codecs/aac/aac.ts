import { type BandLayout, bandLayoutAt } from './bands.js';
import { BadAac, Bits } from './bits.js';
import { type AacConfig, readProgram } from './config.js';
import { FilterBank } from './filter-bank.js';
import { FRAME_SAMPLES, type Framing, readFraming } from './framing.js';
import { shapeNoise } from './noise-shaping.js';
import { Noise } from './noise.js';
import { readSpectrum, type Spectrum } from './spectrum.js';
import { readMidSide, undoJointStereo } from './stereo.js';

const ELEMENTS = ['single', 'pair', 'coupling', 'bass', 'data', 'program', 'fill', 'end'] as const;
/** Twice the 6,144 bits that the standard allows, since some encoders overshoot. */
const MAX_BYTES_PER_CHANNEL = 1536;

function skipData(bits: Bits): void {
  bits.skip(4);
  const aligned = bits.flag();
  let bytes = bits.read(8);
  if (bytes === 255) bytes += bits.read(8);
  if (aligned) bits.skipToByte();
  bits.skip(8 * bytes);
}

/** Skips a fill element, which is where HE-AAC's SBR and PS data travel. */
function skipFill(bits: Bits): void {
  let bytes = bits.read(4);
  if (bytes === 15) bytes += bits.read(8) - 1;
  bits.skip(8 * bytes);
}

/** Decodes AAC-LC (ISO/IEC 14496-3, subpart 4), except for coupling channels. */
export class AacDecoder {
  private readonly layout: BandLayout;
  private readonly noise = new Noise();
  private readonly channels: { lines: Float64Array; bank: FilterBank }[];

  constructor(private readonly config: AacConfig) {
    this.layout = bandLayoutAt(config.rateHz);
    this.channels = Array.from({ length: Math.max(2, config.channels) }, () => ({
      lines: new Float64Array(FRAME_SAMPLES),
      bank: new FilterBank(),
    }));
  }

  /** One frame for each channel, in the order sent. Fails with `BadAac`. */
  decode(packet: Uint8Array): Float32Array[] {
    const bits = new Bits(packet.subarray(0, MAX_BYTES_PER_CHANNEL * this.channels.length));
    const spectra = this.readBlock(bits);
    // Mono and stereo are sometimes declared as each other.
    const fewest = this.config.channels > 2 ? this.config.channels : 1;
    if (spectra.length < fewest) throw new BadAac('too few channels');
    const frames = spectra.map(({ lines, filters, framing }, channel) => {
      for (const filter of filters) shapeNoise(lines, filter);
      return this.channels[channel].bank.synthesise(lines, framing);
    });
    return Array.from({ length: this.config.channels }, (_, i) => frames[i] ?? frames[0].slice());
  }

  /** Resets the overlap state after a gap. */
  clear(): void {
    for (const { bank } of this.channels) bank.clear();
  }

  private readBlock(bits: Bits): Spectrum[] {
    const spectra: Spectrum[] = [];
    for (;;) {
      switch (ELEMENTS[bits.read(3)]) {
        case 'single':
        case 'bass':
          bits.skip(4);
          spectra.push(this.readChannel(bits, spectra.length));
          break;
        case 'pair':
          bits.skip(4);
          spectra.push(...this.readPair(bits, spectra.length));
          break;
        case 'coupling':
          throw new BadAac('a coupling channel');
        case 'data':
          skipData(bits);
          break;
        case 'program':
          readProgram(bits);
          break;
        case 'fill':
          skipFill(bits);
          break;
        case 'end':
          return spectra;
      }
    }
  }

  private readChannel(bits: Bits, channel: number, shared?: Framing): Spectrum {
    if (channel >= this.channels.length) throw new BadAac('too many channels');
    return readSpectrum(bits, this.layout, this.noise, this.channels[channel].lines, shared);
  }

  private readPair(bits: Bits, channel: number): Spectrum[] {
    const shared = bits.flag() ? readFraming(bits, this.layout) : undefined;
    const midSide = shared && readMidSide(bits, shared);
    const left = this.readChannel(bits, channel, shared);
    const right = this.readChannel(bits, channel + 1, shared);
    if (midSide) undoJointStereo(left, right, midSide);
    return [left, right];
  }
}
