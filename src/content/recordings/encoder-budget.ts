// Limits the number of encoders. They run on the main thread, which needs time left for SIP.
import type { AudioCoding, PacketEncoder } from '../containers/encoders/audio-codings.js';

const MAX_MS_PER_SECOND = 450;

let reservedMsPerSecond = 0;

export class EncodersBusy extends Error {
  constructor() {
    super('too many recordings in compressed formats are under way; try later, or use .wav');
  }
}

/** Reserves the encoder's CPU time until it is closed. Fails with `EncodersBusy`. */
export async function budgetedEncoder(coding: AudioCoding): Promise<PacketEncoder> {
  let shareMs = coding.costMsPerSecond;
  if (reservedMsPerSecond + shareMs > MAX_MS_PER_SECOND) throw new EncodersBusy();
  reservedMsPerSecond += shareMs;
  const release = (): void => {
    reservedMsPerSecond -= shareMs;
    shareMs = 0;
  };
  const encoder = await coding.createEncoder().catch((error: unknown) => {
    release();
    throw error;
  });
  return {
    encode: (frame) => encoder.encode(frame),
    endFragment: () => encoder.endFragment?.() ?? [],
    close() {
      release();
      encoder.close();
    },
  };
}
