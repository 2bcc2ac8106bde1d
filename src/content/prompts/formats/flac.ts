import type { FLACDecodedAudio } from '@wasm-audio-decoders/flac';
import {
  FLAC_HEADER_BYTES,
  damagedFlac,
  readFlacHeader,
  wholeFrameIn,
} from '../../containers/flac/read.js';
import { Unplayable } from '../../unplayable.js';
import type { PacketDecoder } from './packet-decoder.js';

/**
 * The package's public methods return promises. This layer beneath them doesn't; it is why
 * package.json names an exact version.
 */
interface Libflac {
  decodeFrames(frames: Uint8Array[]): FLACDecodedAudio;
  _outputBufferPtr: { buf: Uint32Array };
}

const LAST_BLOCK = 0x80;
/** The library scales no others. */
const SAMPLE_BITS = [8, 16, 24, 32];

/** Each packet is one frame. A broken last one is dropped; any other fails with `Unplayable`. */
export async function createFlacDecoder(header: Buffer): Promise<PacketDecoder> {
  const { rateHz: sampleRate, bits } = readFlacHeader(header);
  if (!SAMPLE_BITS.includes(bits)) {
    throw new Unplayable(`has FLAC audio with ${bits}-bit samples, which can't be played`);
  }
  const { FLACDecoder } = await import('@wasm-audio-decoders/flac');
  const flac = new FLACDecoder();
  await flac.ready;
  const library = (flac as unknown as { _decoder: Libflac })._decoder;
  const streamInfo = Uint8Array.from(header.subarray(0, FLAC_HEADER_BYTES));
  streamInfo.set([LAST_BLOCK, 0, 0, FLAC_HEADER_BYTES - 8], 4);
  // Without the count of samples at 22, which may be stale, the library reads every frame.
  streamInfo.fill(0, 22, 26)[21] &= 0xf0;
  function feed(data: Uint8Array): FLACDecodedAudio {
    // The library frees this pointer after each call, even one that gave no audio and so didn't set it.
    library._outputBufferPtr.buf[0] = 0;
    return library.decodeFrames([data]);
  }
  // Frames may leave their rate and sample size to STREAMINFO.
  feed(streamInfo);
  // The library's full scale is one step short of ours.
  const scale = 1 - 2 ** (1 - bits);
  let isBroken = false;

  function decodeFrame(frame: Uint8Array): Float32Array[] {
    try {
      const { errors, channelData, bitDepth } = feed(frame);
      if (errors.length === 0 && bitDepth === bits) return channelData;
    } catch {
      // It traps when damaged data leads it outside its memory.
    }
    throw damagedFlac();
  }

  return {
    decode(packet) {
      if (isBroken) throw damagedFlac();
      // The library must get whole frames only: on other input it prints errors.
      const frame = wholeFrameIn(packet);
      isBroken = !frame;
      const channels = frame ? decodeFrame(frame) : [];
      for (const samples of channels) {
        for (let i = 0; i < samples.length; i++) samples[i] *= scale;
      }
      return { sampleRate, channels };
    },
    // It has a WebAssembly instance of its own, which the garbage collector frees.
    close() {},
  };
}
