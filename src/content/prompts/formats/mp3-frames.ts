// An MPEG audio frame starts with:  11111111 111VVLLp BBBBRRPx ........
// V version (3 is MPEG-1, 2 is MPEG-2, 0 is MPEG-2.5), L layer (1 is III, 2 is II),
// B bit rate, R sample rate, P padding.

export interface Mp3Frame {
  bytes: number;
  rateHz: number;
  layer: number;
}

const MPEG1_RATES_HZ = [44100, 48000, 32000];
const RATE_DIVISORS = [4, 0, 2, 1];
const MPEG1_LAYER2_KBPS = [0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384];
const MPEG1_LAYER3_KBPS = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
const MPEG2_KBPS = [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160];

// Quiet µ-law is full of 0xFF, and often looks like one frame header.
const CONVINCING_FRAMES = 5;

/** The whole frame of layer II or III that starts at `at`, if one does. */
export function frameAt(bytes: Buffer, at: number): Mp3Frame | undefined {
  if (at + 4 > bytes.length || bytes[at] !== 0xff || bytes[at + 1] < 0xe0) return undefined;
  const divisor = RATE_DIVISORS[(bytes[at + 1] >> 3) & 3];
  const layer = 4 - ((bytes[at + 1] >> 1) & 3);
  if (divisor === 0 || (layer !== 2 && layer !== 3)) return undefined;
  const mpeg1Kbps = layer === 2 ? MPEG1_LAYER2_KBPS : MPEG1_LAYER3_KBPS;
  const kbps = (divisor === 1 ? mpeg1Kbps : MPEG2_KBPS)[bytes[at + 2] >> 4];
  const rateHz = MPEG1_RATES_HZ[(bytes[at + 2] >> 2) & 3] / divisor;
  if (!kbps || !rateHz) return undefined;
  const samples = layer === 3 && divisor > 1 ? 576 : 1152;
  const size = Math.floor((samples * kbps * 125) / rateHz) + ((bytes[at + 2] >> 1) & 1);
  return at + size <= bytes.length ? { bytes: size, rateHz, layer } : undefined;
}

export function isSameStream(frame: Mp3Frame | undefined, first: Mp3Frame): frame is Mp3Frame {
  return frame?.rateHz === first.rateHz && frame.layer === first.layer;
}

/** The frame at `at`, if enough similar frames follow to rule out a false sync word. */
export function streamAt(bytes: Buffer, at: number): Mp3Frame | undefined {
  const first = frameAt(bytes, at);
  if (!first) return undefined;
  for (let count = 0; count < CONVINCING_FRAMES; count++) {
    if (count > 1 && at === bytes.length) break;
    const frame = frameAt(bytes, at);
    if (!isSameStream(frame, first)) return undefined;
    at += frame.bytes;
  }
  return first;
}
