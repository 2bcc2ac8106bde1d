// Vorbis, by libvorbis. Its wrapper outputs nothing until an Ogg page is full, and a crash would
// lose those seconds of audio. So each fragment is encoded as a separate stream. At 8 kHz all
// blocks have one size, so the packets of streams that overlap by a block join without a gap.
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import type { WasmMediaEncoder } from 'wasm-media-encoders';
import { loadedOnce } from '../../loaded-once.js';
import { RECORDING_RATE } from '../audio-file/encodings.js';
import { packetsIn } from '../ogg/pages.js';
import type { AudioCoding, PacketEncoder } from './audio-codings.js';

const PACKET_SAMPLES = 256;
const PACKET_MS = (1000 * PACKET_SAMPLES) / RECORDING_RATE;
const HEADERS = 3;
/**
 * Must not change: it selects the codebooks, which appended audio shares with the existing file.
 */
const QUALITY = 4;
/** The wrapper leaks about 120 KB for each stream, so its instance is replaced after this many. */
const STREAMS_PER_INSTANCE = 50;

/** Gives the headers, and then packets of which the nth is centred on sample 256 n. */
type EncodeStream = (samples: Float32Array) => Buffer[];

const streamEncoder = loadedOnce(async (): Promise<EncodeStream> => {
  const { createEncoder } = await import('wasm-media-encoders');
  const path = createRequire(import.meta.url).resolve('wasm-media-encoders/wasm/ogg');
  let compiled: object = await readFile(path);
  const instantiate = (): Promise<WasmMediaEncoder<'audio/ogg'>> =>
    createEncoder('audio/ogg', compiled, (module: object) => (compiled = module));
  let library = await instantiate();
  let streams = 0;
  return (samples) => {
    if (++streams % STREAMS_PER_INSTANCE === 0) {
      // On failure, the old instance stays in use until the next attempt.
      instantiate().then(
        (fresh) => (library = fresh),
        () => undefined,
      );
    }
    library.configure({ channels: 1, sampleRate: RECORDING_RATE, vbrQuality: QUALITY });
    // A copy, since the next call writes over it.
    const start = Buffer.from(library.encode([samples]));
    return packetsIn(Buffer.concat([start, library.finalize()]));
  };
});

/** The identification and setup headers. */
export async function vorbisHeaders(): Promise<Buffer[]> {
  const encodeStream = await streamEncoder();
  const [identification, , setup] = encodeStream(new Float32Array(1));
  return [identification, setup];
}

class VorbisEncoder implements PacketEncoder {
  /** From the start of the next packet's window. */
  private readonly held = Array<number>(PACKET_SAMPLES).fill(0);

  constructor(private readonly encodeStream: EncodeStream) {}

  encode(frame: Int16Array): undefined {
    for (const sample of frame) this.held.push(sample / 32768);
  }

  endFragment(): Uint8Array[] {
    // The windows of the stream's first and last packets reach beyond the audio.
    const count = Math.floor(this.held.length / PACKET_SAMPLES) - 1;
    const packets = this.encodeStream(Float32Array.from(this.held));
    this.held.splice(0, count * PACKET_SAMPLES);
    return packets.slice(HEADERS + 1, HEADERS + 1 + count);
  }

  close(): void {
    this.held.length = 0;
  }
}

export const VORBIS: AudioCoding = {
  packetMs: PACKET_MS,
  // The first packet gives no sound.
  delayMs: PACKET_MS,
  costMsPerSecond: 9,
  createEncoder: async () => new VorbisEncoder(await streamEncoder()),
};
