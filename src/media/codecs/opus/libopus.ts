// libopus-wasm's own classes can only be made asynchronously, and allocate for every packet. The
// WebAssembly module beneath them has neither fault, so we call it directly.
import { CODECS } from '../codec.js';

/** The parts of the module that we use. Pointers are byte offsets into its memory. */
export interface Libopus {
  /** Both views are replaced whenever the memory grows, so they can't be kept. */
  HEAPU8: Uint8Array;
  HEAP16: Int16Array;
  _malloc(bytes: number): number;
  _free(pointer: number): void;
  _oc_create_encoder(rate: number, channels: number, application: number, error: number): number;
  _oc_encoder_ctl(encoder: number, request: number, value: number): number;
  _oc_encode(encoder: number, pcm: number, samples: number, packet: number, room: number): number;
  _oc_destroy_encoder(encoder: number): void;
  _oc_create_decoder(rate: number, channels: number, error: number): number;
  _oc_decoder_ctl(decoder: number, request: number, value: number): number;
  _oc_decode(
    decoder: number,
    packet: number,
    bytes: number,
    pcm: number,
    room: number,
    fec: number,
  ): number;
  _oc_destroy_decoder(decoder: number): void;
  _oc_packet_parse(packet: number, bytes: number): number;
  _oc_packet_get_nb_samples(packet: number, bytes: number, rate: number): number;
}

/** Padding makes a packet of any size legal (RFC 6716 3.2.5), so the limit is UDP's. */
export const MAX_PACKET_BYTES = 65535;
/** 120 ms at 16 kHz. */
export const MAX_PACKET_SAMPLES = 1920;

const APPLICATION_VOIP = 2048;

/** The module, and pointers to working space that all of a thread's calls share. */
export interface OpusRuntime {
  library: Libopus;
  packet: number;
  pcm: number;
  error: number;
  /** A new encoder for calls. libopus allows its state to be copied, and ours start as copies. */
  newEncoder: number;
  encoderBytes: number;
}

export async function loadOpus(): Promise<OpusRuntime> {
  const url = new URL('generated/libopus.generated.mjs', import.meta.resolve('libopus-wasm'));
  const generated = (await import(url.href)) as { default: () => Promise<Libopus> };
  const library = await generated.default();
  const error = library._malloc(4);
  const newEncoder = library._oc_create_encoder(CODECS.opus.sampleRate, 1, APPLICATION_VOIP, error);
  const packet = library._malloc(MAX_PACKET_BYTES);
  // The module doesn't tell an encoder's size, but in a new heap the next block lies right after it.
  const encoderBytes = packet - newEncoder;
  const pcm = library._malloc(2 * MAX_PACKET_SAMPLES);
  return { library, packet, pcm, error, newEncoder, encoderBytes };
}
