// Makes the built-in voice and the sample prompts in media/. Needs flite and sox.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const MEDIA = fileURLToPath(new URL('../media', import.meta.url));
const FLITE_VOICE = 'slt';
const RMS_DBFS = -20;
const PEAK_DBFS = -3;
// A word has no sentence around it to help the listener, so it is said more slowly.
const WORD_PACE = { stretch: 1.15, pauseSeconds: 0.04 };
const PROMPT_PACE = { stretch: 1, pauseSeconds: 0.15 };

const PROMPTS = {
  welcome: 'Hello, and welcome. Your media server is working.',
  'enter-pin': 'Please enter your pin, then press the pound key.',
  'record-after-tone': 'Speak after the tone. Press any key when you are done.',
  'thank-you': 'Thank you.',
  goodbye: 'Goodbye.',
  invalid: 'Sorry, that is not valid. Please try again.',
  'you-entered': 'You entered',
  'say-your-name': 'Say your name after the tone, then press the pound key.',
  'has-joined': 'has joined the conference.',
  'has-left': 'has left the conference.',
  muted: 'You are muted.',
  unmuted: 'You are no longer muted.',
  'review-menu': 'Press one to listen, two to record again, three to send.',
  'please-hold': 'Please hold. We will be with you soon.',
};

const list = (text) => text.split(' ');
const numbered = (words, nameAt) => list(words).map((word, i) => [`digits/${nameAt(i)}`, word]);

const WORDS = Object.fromEntries([
  ...Array.from({ length: 28 }, (_, i) => (i < 20 ? i : (i - 18) * 10)).map((number) => [
    `digits/${number}`,
    String(number),
  ]),
  ...numbered(
    'first second third fourth fifth sixth seventh eighth ninth tenth',
    (i) => `h-${i + 1}`,
  ),
  ...numbered(
    'eleventh twelfth thirteenth fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth',
    (i) => `h-${i + 11}`,
  ),
  ...numbered(
    'twentieth thirtieth fortieth fiftieth sixtieth seventieth eightieth ninetieth',
    (i) => `h-${(i + 2) * 10}`,
  ),
  ...list('hundred thousand million billion').flatMap((scale) => [
    [`digits/${scale}`, scale],
    [`digits/h-${scale}`, `${scale}th`],
  ]),
  ...numbered(
    'January February March April May June July August September October November December',
    (i) => `mon-${i}`,
  ),
  ...numbered('Sunday Monday Tuesday Wednesday Thursday Friday Saturday', (i) => `day-${i}`),
  ...list('minus oh star pound dollars').map((word) => [`digits/${word}`, word]),
  ...list('hour hours minute minutes second seconds cent cents of').map((word) => [word, word]),
  ...[...'bcdefghijklmnopqrstuvwxyz'].map((letter) => [`letters/${letter}`, letter]),
  ['letters/dollar', 'dollar'],
  ['vm-and', 'and'],
  // Between slashes are phonemes, for words that flite would read another way.
  ['letters/a', '/ey1/'],
  ['digits/a-m', '/ey1 eh1 m/'],
  ['digits/p-m', '/p iy1 eh1 m/'],
  ['digits/h-thousand', '/th aw1 z ax n d th/'],
]);

const scratch = mkdtempSync(join(tmpdir(), 'mscmld-media-'));
const spoken = join(scratch, 'spoken.wav');
const trimmed = join(scratch, 'trimmed.wav');

// No dither, so that a second run gives the same bytes.
const sox = (...args) => execFileSync('sox', ['-D', ...args]);

function levellingGainDb(path) {
  const bytes = sox(path, '-t', 'f32', '-L', '-');
  const samples = Array.from({ length: bytes.length / 4 }, (_, i) => bytes.readFloatLE(i * 4));
  const rms = Math.sqrt(samples.reduce((sum, sample) => sum + sample ** 2, 0) / samples.length);
  const peak = samples.reduce((most, sample) => Math.max(most, Math.abs(sample)), 0);
  return Math.min(RMS_DBFS - 20 * Math.log10(rms), PEAK_DBFS - 20 * Math.log10(peak));
}

function make(path, text, { stretch, pauseSeconds }) {
  const phonemes = /^\/(.+)\/$/.exec(text)?.[1];
  const input = phonemes ? ['-p', `pau ${phonemes} pau`] : ['-t', text];
  execFileSync('flite', [
    '-voice',
    FLITE_VOICE,
    '--setf',
    `duration_stretch=${stretch}`,
    ...input,
    '-o',
    spoken,
  ]);
  // Trimmed before resampling, while an "s" is still loud enough to count as speech.
  const trimOneEnd = list('silence 1 0.005 -48d reverse');
  sox(
    spoken,
    trimmed,
    ...list('gain -n -6 highpass 120'),
    ...trimOneEnd,
    ...trimOneEnd,
    'rate',
    '8000',
  );
  const gain = ['gain', levellingGainDb(trimmed).toFixed(2)];
  mkdirSync(dirname(path), { recursive: true });
  sox(
    trimmed,
    '-e',
    'u-law',
    path,
    ...gain,
    ...list(`fade 0.004 -0 0.008 pad 0.02 ${pauseSeconds}`),
  );
}

try {
  for (const [name, text] of Object.entries(WORDS))
    make(join(MEDIA, 'voice/en', `${name}.wav`), text, WORD_PACE);
  for (const [name, text] of Object.entries(PROMPTS))
    make(join(MEDIA, 'prompts', `${name}.wav`), text, PROMPT_PACE);
} finally {
  rmSync(scratch, { recursive: true });
}
