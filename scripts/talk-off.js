// Plays recorded speech and music to the tone detectors, which should find nothing in them.
// Usage, after `npm run build`: node scripts/talk-off.js [FOLDER of 8 kHz, 16-bit, mono WAV files]...
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { dbm0ToPower, powerOf } from '../dist/media/dsp/level.js';
import { ToneDetector } from '../dist/media/dsp/tones/tone-detector.js';

const FRAME_SAMPLES = 160;
const FRAMES_PER_MINUTE = 3000;
const QUIET_POWER = dbm0ToPower(-48);
const DEBIAN_FOLDERS = {
  'sounds/en_US_f_Allison': 'asterisk-core-sounds-en-wav',
  'sounds/es_MX_f_Allison': 'asterisk-core-sounds-es-wav',
  'sounds/fr_CA_f_June': 'asterisk-core-sounds-fr-wav',
  'sounds/it_IT_m_Carlo': 'asterisk-core-sounds-it-wav',
  'sounds/ru_RU_f_IvrvoiceRU': 'asterisk-core-sounds-ru-wav',
  moh: 'asterisk-moh-opsound-wav',
};

function fail(message) {
  console.error(message);
  process.exit(2);
}

function debianFolders() {
  return Object.entries(DEBIAN_FOLDERS).map(([name, debianPackage]) => {
    const folder = join('/usr/share/asterisk', name);
    if (!existsSync(folder)) fail(`${folder} is missing: sudo apt-get install ${debianPackage}`);
    return folder;
  });
}

function samplesIn(file) {
  const bytes = readFileSync(file);
  const format = bytes.indexOf('fmt ');
  const data = bytes.indexOf('data');
  const isNarrowMono =
    format > 0 &&
    data >= format + 24 &&
    bytes.readUInt16LE(format + 10) === 1 &&
    bytes.readUInt32LE(format + 12) === 8000 &&
    bytes.readUInt16LE(format + 22) === 16;
  if (!isNarrowMono) fail(`${file} is not an 8 kHz, 16-bit, mono WAV file`);
  const body = Uint8Array.from(bytes.subarray(data + 8));
  return new Int16Array(body.buffer, 0, body.length >> 1);
}

function play(file, totals) {
  const pcm = samplesIn(file);
  let at = 0;
  const found = (kind, what) => {
    totals[kind]++;
    console.log(`${what} at ${(at / 8000).toFixed(2)} s of ${file}`);
  };
  const american = new ToneDetector({
    keyDown: (key) => found('keys', `Key ${key}`),
    keyUp() {},
    signal: (type) => found('signals', `Signal ${type} (north-america)`),
  });
  const european = new ToneDetector({
    keyDown() {},
    keyUp() {},
    signal: (type) => found('signals', `Signal ${type} (europe)`),
  });
  american.watchSignals('north-america');
  american.setClamps(true, true);
  european.watchSignals('europe');

  // Frames that went in and have not come out as they were.
  const owed = [];
  const receive = (output) => {
    if (!output) return;
    const index = owed.findIndex((frame) => frame.every((sample, i) => sample === output[i]));
    if (index >= 0) totals.altered += owed.splice(0, index + 1).length - 1;
  };
  let wasOnTime = true;
  for (; at + FRAME_SAMPLES <= pcm.length; at += FRAME_SAMPLES) {
    const frame = pcm.subarray(at, at + FRAME_SAMPLES);
    const power = powerOf(frame, 0, FRAME_SAMPLES);
    totals.frames++;
    if (power < QUIET_POWER) {
      european.skipFrame();
      receive(american.skipFrame());
      wasOnTime = true;
      continue;
    }
    european.process(frame, power, frame);
    owed.push(frame);
    const output = american.process(frame, power, frame);
    receive(output);
    if (output !== frame && wasOnTime) totals.holds++;
    wasOnTime = output === frame;
    if (!wasOnTime) totals.late++;
  }
  receive(american.skipFrame());
  totals.altered += owed.length;
}

const folders = process.argv.length > 2 ? process.argv.slice(2) : debianFolders();
const table = {};
for (const folder of folders) {
  if (!existsSync(folder)) fail(`${folder} does not exist`);
  const files = readdirSync(folder, { recursive: true }).filter((name) => name.endsWith('.wav'));
  if (files.length === 0) fail(`${folder} holds no WAV file`);
  const totals = { frames: 0, keys: 0, signals: 0, holds: 0, late: 0, altered: 0 };
  for (const name of files) play(join(folder, name), totals);
  table[basename(folder)] = {
    minutes: Number((totals.frames / FRAMES_PER_MINUTE).toFixed(1)),
    keys: totals.keys,
    signals: totals.signals,
    holds: totals.holds,
    'late frames, %': Number(((100 * totals.late) / totals.frames).toFixed(1)),
    'altered frames': totals.altered,
  };
  if (totals.keys + totals.signals > 0) process.exitCode = 1;
}
console.table(table);
