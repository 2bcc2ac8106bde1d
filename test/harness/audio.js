// Making and measuring sound, with none of the product's own code.
import { seededRandom } from './tools.js';

/** The sum of sines at `hz` (one or a list), each of the given peak amplitude. */
export function tone(hz, ms, { amplitude = 6000, rate = 8000 } = {}) {
  const steps = [hz].flat().map((each) => (2 * Math.PI * each) / rate);
  return Int16Array.from({ length: Math.round((ms * rate) / 1000) }, (_, i) =>
    Math.round(steps.reduce((sum, step) => sum + amplitude * Math.sin(step * i), 0)),
  );
}

export function silence(ms, rate = 8000) {
  return new Int16Array(Math.round((ms * rate) / 1000));
}

/** White noise of the given RMS. */
export function noise(ms, level, { seed = 1, rate = 8000 } = {}) {
  const random = seededRandom(seed);
  return silence(ms, rate).map(() => Math.round((random() * 2 - 1) * level * Math.sqrt(3)));
}

export function keyFrequencies(key) {
  const place = '123A456B789C*0#D'.indexOf(key);
  return [[697, 770, 852, 941][place >> 2], [1209, 1336, 1477, 1633][place & 3]];
}

export function joined(...parts) {
  const whole = new Int16Array(parts.reduce((sum, part) => sum + part.length, 0));
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
  return whole;
}

export function rms(pcm) {
  return Math.sqrt(pcm.reduce((sum, sample) => sum + sample * sample, 0) / (pcm.length || 1));
}

/** The peak amplitude of the sine at `hz` within `pcm`, through a Hann window. */
export function amplitudeAt(pcm, hz, rate = 8000) {
  let real = 0;
  let imaginary = 0;
  for (let i = 0; i < pcm.length; i++) {
    const sample = pcm[i] * (1 - Math.cos((2 * Math.PI * i) / pcm.length));
    real += sample * Math.cos((2 * Math.PI * hz * i) / rate);
    imaginary += sample * Math.sin((2 * Math.PI * hz * i) / rate);
  }
  return (2 * Math.hypot(real, imaginary)) / (pcm.length || 1);
}

export function decibels(ratio) {
  return 20 * Math.log10(ratio);
}

export function bytesOf(pcm) {
  return Buffer.from(pcm.buffer, pcm.byteOffset, pcm.byteLength);
}

export function samplesOf(bytes) {
  return new Int16Array(Uint8Array.from(bytes).buffer, 0, bytes.length >> 1);
}

/** A mono, 16-bit WAV file. */
export function wavFile(pcm, rate = 8000) {
  const header = Buffer.alloc(44);
  header.write('RIFF....WAVEfmt ');
  header.write('data', 36);
  const words = { 4: 36 + pcm.byteLength, 16: 16, 24: rate, 28: rate * 2, 40: pcm.byteLength };
  const halves = { 20: 1, 22: 1, 32: 2, 34: 16 };
  for (const [at, value] of Object.entries(words)) header.writeUInt32LE(value, Number(at));
  for (const [at, value] of Object.entries(halves)) header.writeUInt16LE(value, Number(at));
  return Buffer.concat([header, bytesOf(pcm)]);
}
