import type { CodecName, Decoder, Encoder, OpusPreferences } from './codec.js';
import { ALAW, ULAW } from './g711.js';
import { G722Decoder, G722Encoder } from './g722/g722.js';
import { loadOpus, type OpusRuntime } from './opus/libopus.js';
import { OpusDecoder, OpusEncoder } from './opus/opus.js';

let opusLoading: Promise<OpusRuntime> | undefined;
let opus: OpusRuntime | undefined;

/** Makes a codec ready on this thread. Only Opus has anything to load, and it loads once. */
export async function prepareCodec(name: CodecName): Promise<void> {
  if (name === 'opus') opus = await (opusLoading ??= loadOpus());
}

function preparedOpus(): OpusRuntime {
  if (!opus) throw new Error("Opus isn't loaded on this thread: await prepareCodec('opus') first.");
  return opus;
}

export function createEncoder(name: CodecName, preferences?: OpusPreferences): Encoder {
  switch (name) {
    case 'PCMU':
      return ULAW;
    case 'PCMA':
      return ALAW;
    case 'G722':
      return new G722Encoder();
    case 'opus':
      return new OpusEncoder(preparedOpus(), preferences);
  }
}

export function createDecoder(name: CodecName): Decoder {
  switch (name) {
    case 'PCMU':
      return ULAW;
    case 'PCMA':
      return ALAW;
    case 'G722':
      return new G722Decoder();
    case 'opus':
      return new OpusDecoder(preparedOpus());
  }
}
