import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { type PacketDecoder, blocksOf, silentChannels } from './packet-decoder.js';

// `frameBytes` is by frame type, with the header byte (RFC 4867, 5.3); 0 marks a type not in use.
const NARROW = {
  sampleRate: 8000,
  magic: '#!AMR\n',
  frameBytes: [13, 14, 16, 18, 20, 21, 27, 32, 6, 0, 0, 0, 0, 0, 0, 1],
};
const WIDE = {
  sampleRate: 16000,
  magic: '#!AMR-WB\n',
  frameBytes: [18, 24, 33, 37, 41, 47, 51, 59, 61, 6, 0, 0, 0, 0, 1, 1],
};
const FRAMES_PER_SECOND = 50;
/** Bounds the work for one packet. Files have 1 to 15. */
const MAX_FRAMES = 50;

/** How many frames a packet holds, or 0 unless it is made of whole frames. */
function countFrames(packet: Uint8Array, frameBytes: number[]): number {
  let frames = 0;
  let at = 0;
  for (; at < packet.length && frames < MAX_FRAMES; frames++) {
    at += frameBytes[(packet[at] >> 3) & 15];
  }
  return at === packet.length ? frames : 0;
}

/**
 * This build of the narrow decoder clips both upward and downward peaks to -1, which makes loud
 * speech crackle. The samples on either side of such a run tell which way it went.
 */
function mendClipping(samples: Float32Array, previous: number): void {
  for (let start = 0, end = 0; start < samples.length; start = ++end) {
    while (samples[end] === -1) end++;
    const sides = (samples[start - 1] ?? previous) + (samples[end] ?? 0);
    if (end > start && sides > 0) samples.fill(1, start, end);
  }
}

/**
 * Decodes AMR or AMR-WB, whose packets hold one or more frames of 20 ms. The sound lags by the
 * codec's look-ahead, about 5 ms, which a container may not state.
 */
export async function createAmrDecoder(wide: boolean): Promise<PacketDecoder> {
  const { sampleRate, magic, frameBytes } = wide ? WIDE : NARROW;
  const library = await import('@audio/decode-amr');
  const decoder = await library.decoder();
  decoder.decode(Buffer.from(magic));
  /** The length of the last good packet. A corrupt one is replaced with as much silence. */
  let samples = sampleRate / FRAMES_PER_SECOND;
  let lastSample = 0;

  return {
    decode(packet) {
      const frames = countFrames(packet, frameBytes);
      if (frames === 0) return { sampleRate, channels: silentChannels(1, samples) };
      samples = (frames * sampleRate) / FRAMES_PER_SECOND;
      // The library holds back a stream's first two bytes, which can be whole frames of no data.
      const decoded = decoder.decode(packet).channelData.at(0);
      const sound = decoded?.subarray(-samples) ?? new Float32Array(samples);
      if (!wide) mendClipping(sound, lastSample);
      lastSample = sound[samples - 1];
      return { sampleRate, channels: [sound] };
    },
    close: () => decoder.free(),
  };
}

function startsWith(bytes: Buffer, magic: string): boolean {
  return bytes.toString('latin1', 0, magic.length) === magic;
}

export function isAmr(bytes: Buffer): boolean {
  return startsWith(bytes, NARROW.magic) || startsWith(bytes, WIDE.magic);
}

/** The storage format of RFC 4867 section 5, in one channel. A last, partial frame is dropped. */
export async function readAmr(bytes: Buffer): Promise<DecodedAudio> {
  const wide = startsWith(bytes, WIDE.magic);
  const { sampleRate, magic, frameBytes } = wide ? WIDE : NARROW;

  function* frames(): Generator<Buffer> {
    for (let at = magic.length; at < bytes.length;) {
      const size = frameBytes[(bytes[at] >> 3) & 15];
      if (size === 0)
        throw new Unplayable(`is a damaged AMR file: there is no frame at byte ${at}`);
      if (at + size > bytes.length) return;
      yield bytes.subarray(at, (at += size));
    }
  }

  return { rateHz: sampleRate, blocks: blocksOf(frames(), await createAmrDecoder(wide)) };
}
