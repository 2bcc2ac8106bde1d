/** The sound of one packet. */
export interface DecodedPacket {
  sampleRate: number;
  /** In the codec's own order, and all of one length. Full scale is 1, which peaks may pass. */
  channels: Float32Array[];
}

/** Decodes the audio track of a container, one packet after another. */
export interface PacketDecoder {
  /** A corrupt packet gives silence, except in FLAC. The arrays are the caller's to keep. */
  decode(packet: Uint8Array): DecodedPacket;
  close(): void;
}

/** Lossy coding of clipped sound overshoots full scale, but by less than this. */
const HIGHEST_PEAK = 4;

/** Lossy packets have no checksum, so damage that still parses shows only as an impossible level. */
export function isPlausible(channels: Float32Array[]): boolean {
  for (const samples of channels) {
    for (let i = 0; i < samples.length; i++) {
      if (!(Math.abs(samples[i]) <= HIGHEST_PEAK)) return false;
    }
  }
  return true;
}

export function silentChannels(count: number, samples: number): Float32Array[] {
  return Array.from({ length: count }, () => new Float32Array(samples));
}

/** Mono, on the 16-bit scale. */
export function mixDown(channels: Float32Array[]): Float32Array {
  const mono = new Float32Array(channels.at(0)?.length ?? 0);
  const scale = 32768 / channels.length;
  for (const channel of channels) {
    for (let i = 0; i < mono.length; i++) mono[i] += channel[i] * scale;
  }
  return mono;
}

/** The blocks of a file that is only packets, end to end. */
export function* blocksOf(
  packets: Iterable<Uint8Array>,
  decoder: PacketDecoder,
): Generator<Float32Array> {
  try {
    for (const packet of packets) yield mixDown(decoder.decode(packet).channels);
  } finally {
    decoder.close();
  }
}
