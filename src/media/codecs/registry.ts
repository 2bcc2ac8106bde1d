// To add an audio codec: implement `Encoder` and `Decoder` in this folder, and add it to
// `FACTORIES` here, and to `CodecName` and `CODECS` in codec.ts, under its SDP encoding name. Then
// add it to `codecs` in schema/config.json (`enum`, `x-allowed`, and `default` if it is on by
// default) and in docs/reference/configuration.md. `CodecName` is a public type, so run
// scripts/api-snapshot.js too. A wideband codec that is costly to encode can also implement
// frame-encoder.ts.
import type { CodecName, Decoder, Encoder } from './codec.js';
import { ALAW, ULAW } from './g711.js';
import { g722Format } from './g722/frame-encoder.js';
import { G722Decoder, G722Encoder } from './g722/g722.js';
import { opusFormat } from './opus/frame-encoder.js';
import { loadOpus, type OpusRuntime } from './opus/libopus.js';
import { OpusDecoder, OpusEncoder } from './opus/opus.js';
import type { EncodingFormat, EncodingNeeds } from './frame-encoder.js';

interface CodecFactory {
  /** Loads what the codec needs on this thread. It may be called more than once. */
  prepare?(): Promise<void>;
  encoder(): Encoder;
  decoder(): Decoder;
  /** For a codec that costs enough for calls to share what they encode. */
  sharedFormat?(needs: EncodingNeeds): EncodingFormat;
}

const FACTORIES: Record<CodecName, CodecFactory> = {
  PCMU: { encoder: () => ULAW, decoder: () => ULAW },
  PCMA: { encoder: () => ALAW, decoder: () => ALAW },
  G722: {
    encoder: () => new G722Encoder(),
    decoder: () => new G722Decoder(),
    sharedFormat: g722Format,
  },
  opus: {
    prepare: prepareOpus,
    encoder: () => new OpusEncoder(preparedOpus()),
    decoder: () => new OpusDecoder(preparedOpus()),
    sharedFormat: (needs) => opusFormat(preparedOpus(), needs),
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

export function createEncoder(name: CodecName): Encoder {
  return FACTORIES[name].encoder();
}

/** Absent for a codec whose calls each use `createEncoder`. */
export function sharedFormatOf(name: CodecName, needs: EncodingNeeds): EncodingFormat | undefined {
  return FACTORIES[name].sharedFormat?.(needs);
}

export function createDecoder(name: CodecName): Decoder {
  return FACTORIES[name].decoder();
}
