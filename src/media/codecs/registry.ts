// To add an audio codec: implement `Encoder` and `Decoder` in this folder, and add it to
// `FACTORIES` here, and to `CodecName` and `CODECS` in codec.ts, under its SDP encoding name. Then
// add it to `codecs` in schema/config.json (`enum`, `x-allowed`, and `default` if it is on by
// default) and in docs/reference/configuration.md. `CodecName` is a public type, so run
// scripts/api-snapshot.js too.
import type { CodecName, Decoder, Encoder, OpusPreferences } from './codec.js';
import { ALAW, ULAW } from './g711.js';
import { G722Decoder, G722Encoder } from './g722/g722.js';
import { loadOpus, type OpusRuntime } from './opus/libopus.js';
import { OpusDecoder, OpusEncoder } from './opus/opus.js';

interface CodecFactory {
  /** Loads what the codec needs on this thread. It may be called more than once. */
  prepare?(): Promise<void>;
  encoder(preferences?: OpusPreferences): Encoder;
  decoder(): Decoder;
}

const FACTORIES: Record<CodecName, CodecFactory> = {
  PCMU: { encoder: () => ULAW, decoder: () => ULAW },
  PCMA: { encoder: () => ALAW, decoder: () => ALAW },
  G722: { encoder: () => new G722Encoder(), decoder: () => new G722Decoder() },
  opus: {
    prepare: prepareOpus,
    encoder: (preferences) => new OpusEncoder(preparedOpus(), preferences),
    decoder: () => new OpusDecoder(preparedOpus()),
  },
};

let opusLoading: Promise<OpusRuntime> | undefined;
let opus: OpusRuntime | undefined;

async function prepareOpus(): Promise<void> {
  opus = await (opusLoading ??= loadOpus());
}

function preparedOpus(): OpusRuntime {
  if (!opus) throw new Error("Opus isn't loaded on this thread: await prepareCodec('opus') first.");
  return opus;
}

/** Await it on each thread before that thread creates an encoder or a decoder. */
export async function prepareCodec(name: CodecName): Promise<void> {
  await FACTORIES[name].prepare?.();
}

export function createEncoder(name: CodecName, preferences?: OpusPreferences): Encoder {
  return FACTORIES[name].encoder(preferences);
}

export function createDecoder(name: CodecName): Decoder {
  return FACTORIES[name].decoder();
}
