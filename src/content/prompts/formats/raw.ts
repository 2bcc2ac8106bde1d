// Headerless audio, read in the format that its name, Content-Type or `encoding` declares.
import { type DeclaredFormat, extensionOf, highLinearRateOf } from '../../media-types.js';
import { Unplayable } from '../../unplayable.js';
import type { DecodedAudio } from './decoded-audio.js';
import { readG722 } from './g722.js';
import { readGsm } from './gsm.js';
import { type GuessedEncoding, guessEncoding, passesForUlaw } from './guess-encoding.js';
import { readPcm } from './pcm.js';
import { isDialogicAdpcm, readVox } from './vox.js';

const TELEPHONE = { rateHz: 8000, channels: 1, littleEndian: true };

/** ffmpeg's names for the samples that sox's extensions stand for. */
const SAMPLE_FORMATS = new Map(
  Object.entries({
    s8: 's8',
    sb: 's8',
    u8: 'u8',
    ub: 'u8',
    u16: 'u16le',
    uw: 'u16le',
    s24: 's24le',
    s32: 's32le',
    f32: 'f32le',
    f64: 'f64le',
  }),
);

/** No `encoding` stands for linear samples, and nothing in them tells their rate. */
function convertSamples(format: string): string {
  return `with its own rate and channels, convert it with: ffmpeg -f ${format} -ar 8000 -ac 1 -i FILE new.wav`;
}

/** Completes a sentence about headerless content. */
export function adviceFor(guess: GuessedEncoding | undefined): string {
  switch (guess) {
    case 'ulaw':
      return 'looks like raw mu-law; name it .ulaw';
    case 'alaw':
      return 'looks like raw A-law; name it .alaw';
    case 's16le':
    case 's16be':
      return `looks like raw 16-bit PCM; ${convertSamples(guess)}`;
    case undefined:
      return 'is in an unknown format; if it is raw audio, name it for its encoding: .ulaw, .alaw, .gsm, .msgsm, .g722, .vox, or for 16 bits .sln (8 kHz) or .sln16';
  }
}

function readLaw(bytes: Buffer, law: 'ulaw' | 'alaw'): DecodedAudio {
  return readPcm(bytes, { ...TELEPHONE, type: law === 'ulaw' ? 'PCMU' : 'PCMA' });
}

function readAnyVox(bytes: Buffer): DecodedAudio {
  if (isDialogicAdpcm(bytes)) return readVox(bytes);
  const guess = guessEncoding(bytes);
  if (guess === 'ulaw' || guess === 'alaw') return readLaw(bytes, guess);
  throw new Unplayable(guess ? adviceFor(guess) : 'is not Dialogic ADPCM, mu-law or A-law');
}

function readUnlabelled(bytes: Buffer, name: string): DecodedAudio {
  const guess = guessEncoding(bytes);
  // RFC 5022 section 6.1.1.1 makes µ-law the default.
  if (guess === 'ulaw' || (guess === 'alaw' && passesForUlaw(bytes))) return readLaw(bytes, 'ulaw');
  const rateHz = highLinearRateOf(name);
  if (rateHz) return readPcm(bytes, { ...TELEPHONE, rateHz, type: 'int16' });
  const format = SAMPLE_FORMATS.get(extensionOf(name));
  throw new Unplayable(format ? `is raw PCM; ${convertSamples(format)}` : adviceFor(guess));
}

export function readRaw(
  bytes: Buffer,
  declared: DeclaredFormat | undefined,
  name: string,
): DecodedAudio {
  switch (declared?.format) {
    case 'ulaw':
    case 'alaw':
      return readLaw(bytes, declared.format);
    case 'linear':
      return readPcm(bytes, { ...declared, type: 'int16' });
    case 'gsm':
    case 'msgsm':
      return readGsm(bytes, declared.format);
    case 'g722':
      return readG722(bytes);
    case 'vox':
      return readAnyVox(bytes);
    case 'mp3':
      throw new Unplayable('is marked as MP3, but holds no MP3 frames');
    case 'wav':
      throw new Unplayable('is marked as WAV, but has no WAV header');
    case 'other':
      throw new Unplayable(`is ${declared.description}, which can't be played; convert it to WAV`);
    case undefined:
      return readUnlabelled(bytes, name);
  }
}
