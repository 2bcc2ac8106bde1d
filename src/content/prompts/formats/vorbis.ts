import type { OggVorbisDecodedAudio } from '@wasm-audio-decoders/ogg-vorbis';
import { Unplayable } from '../../unplayable.js';
import { isPlausible, type PacketDecoder, silentChannels } from './packet-decoder.js';

/**
 * The package's public methods take Ogg pages and return promises. This layer beneath them takes
 * bare packets; it is why package.json names an exact version.
 */
interface Libvorbis {
  sendSetupHeader(header: Uint8Array): void;
  initDsp(): void;
  decodePackets(packets: Uint8Array[]): OggVorbisDecodedAudio;
  _errorsLength: { buf: Int32Array };
}

const IDENTIFICATION_BYTES = 30;
const CHANNELS_AT = 11;
const MAX_CHANNELS = 8;
/** The size of the library's input buffer. */
const MAX_PACKET_BYTES = 128 * 1024;

function damagedHeaders(): Unplayable {
  return new Unplayable('has Vorbis audio with damaged headers');
}

/** Three headers follow a count and the sizes of the first two, each a sum of bytes. */
function unlace(laced: Uint8Array): { identification: Uint8Array; setup: Uint8Array } {
  if (laced[0] !== 2 || laced[1] !== IDENTIFICATION_BYTES) throw damagedHeaders();
  let at = 2;
  let commentBytes = 0;
  do commentBytes += laced[at] ?? 0;
  while (laced[at++] === 255);
  const setup = laced.subarray(at + IDENTIFICATION_BYTES + commentBytes);
  if (setup.length === 0 || setup.length > MAX_PACKET_BYTES) throw damagedHeaders();
  return { identification: laced.subarray(at, at + IDENTIFICATION_BYTES), setup };
}

/** Runs the library, which traps when damaged data leads it outside its memory. */
function unlessTrapped<Result>(work: () => Result): Result | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

async function openLibvorbis(headers: Uint8Array[]): Promise<Libvorbis> {
  const { OggVorbisDecoder } = await import('@wasm-audio-decoders/ogg-vorbis');
  const ogg = new OggVorbisDecoder();
  await ogg.ready;
  const library = (ogg as unknown as { _decoder: Libvorbis })._decoder;
  const errors = unlessTrapped(() => {
    for (const header of headers) library.sendSetupHeader(header);
    if (library._errorsLength.buf[0] === 0) library.initDsp();
    return library._errorsLength.buf[0];
  });
  if (errors !== 0) throw damagedHeaders();
  return library;
}

function isAudio(packet: Uint8Array): boolean {
  return packet.length > 0 && packet.length <= MAX_PACKET_BYTES && (packet[0] & 1) === 0;
}

/**
 * Decodes Vorbis, given the headers as Matroska stores them. The first packet gives no samples,
 * and the stream starts with those of the second: there is no delay to take off.
 */
export async function createVorbisDecoder(codecPrivate: Uint8Array): Promise<PacketDecoder> {
  const { identification, setup } = unlace(codecPrivate);
  const count = identification[CHANNELS_AT];
  if (count > MAX_CHANNELS) {
    throw new Unplayable(`has Vorbis audio with ${count} channels, which can't be played`);
  }
  let library: Libvorbis | undefined = await openLibvorbis([identification, setup]);
  const sampleRate = Buffer.from(identification).readUInt32LE(CHANNELS_AT + 1);
  /** A packet cut off after its first byte is silence, of the block size which that byte names. */
  const silentPacket = new Uint8Array(1);
  let samples = 0;

  return {
    decode(packet) {
      const whole = isAudio(packet);
      if (whole) silentPacket[0] = packet[0];
      const sound = unlessTrapped(() => library?.decodePackets([whole ? packet : silentPacket]));
      if (sound) samples = sound.samplesDecoded;
      else library = undefined;
      const good = whole && sound?.errors.length === 0 && isPlausible(sound.channelData);
      return { sampleRate, channels: good ? sound.channelData : silentChannels(count, samples) };
    },
    // It has a WebAssembly instance of its own, which the garbage collector frees.
    close() {
      library = undefined;
    },
  };
}
