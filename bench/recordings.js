// Calls that record, and whether their files hold what was sent.
import { readFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NARROW_FRAME_SAMPLES } from '../dist/media/codecs/codec.js';
import { HEADER_BYTES, LONGEST_PAUSE_FRAMES } from './audio.js';

const ULAW_BYTES_PER_MS = 8;
// The file is opened after the request is accepted.
const MAX_START_MS = 500;
// The jitter buffer changes a few frames whenever it adapts. A lost write takes ten at once.
const LEAST_INTACT_SHARE = 0.95;
const FRAMES_PER_WRITE = 10;
// Any faster, the generator would fall behind with its audio.
const STOPS_PER_MS = 1;
const GENERATOR_NICENESS = -15;

/** Starts a recording. Resolves to the function that stops it and resolves to its `bytes` and `ms`. */
export async function startRecording(rig, dialog, name) {
  const recorded = new Promise((resolve) => {
    dialog.onInfo = (info) => info.includes('"playrecord"') && resolve(info);
  });
  const timers = 'initsilence="infinite" endsilence="infinite"';
  await rig.request(dialog, `<playrecord recurl="${name}" beep="no" ${timers}/>`);
  return async () => {
    await rig.request(dialog, '<stop/>');
    const [response] = /<response[^>]*>/.exec(await recorded);
    const [bytes, ms] = ['reclength', 'recduration'].map((attribute) =>
      parseInt(response.split(`${attribute}="`)[1]),
    );
    if (!response.includes('code="200"') || !(ms > 0))
      throw new Error(`<playrecord> got ${response}`);
    return { bytes, ms };
  };
}

/**
 * Compares `audio` with `loop`, byte for byte. Gives the share of its frames that follow the loop,
 * and the most frames that were damaged, left out or added in one place.
 */
function compare(audio, loop) {
  const twice = Buffer.concat([loop, loop]);
  const size = NARROW_FRAME_SAMPLES;
  let [intact, streak, damaged, worstFrames, expected] = [0, 0, 0, 0, 0];
  let offset;
  for (let at = 0; at + size <= audio.length; at += size) {
    const found = twice.indexOf(audio.subarray(at, at + size), expected);
    const follows = found === expected || (found >= 0 && at === 0);
    expected = (Math.max(found, expected) + size) % loop.length;
    [streak, damaged] = follows ? [streak + 1, 0] : [0, damaged + 1];
    if (follows) intact++;
    worstFrames = Math.max(worstFrames, damaged);
    // The loop's pauses are alike, so only a longer match tells where in it the file is.
    if (streak <= LONGEST_PAUSE_FRAMES) continue;
    const shift = Math.abs(found - at - (offset ?? found - at)) % loop.length;
    worstFrames = Math.max(worstFrames, Math.min(shift, loop.length - shift) / size);
    offset = found - at;
  }
  return { share: intact / Math.floor(audio.length / size), worstFrames };
}

/** What is wrong with a µ-law WAV file, if anything. `sentMs` is how long its call recorded. */
export function faultOf(wav, { bytes, ms, sentMs }, loop) {
  const dataAt = wav.indexOf('data') + 8;
  const audio = wav.subarray(dataAt, dataAt + wav.readUInt32LE(dataAt - 4));
  if (wav.length !== bytes || wav.readUInt32LE(4) !== bytes - 8) return 'a wrong size';
  if (audio.length !== ms * ULAW_BYTES_PER_MS) return 'a wrong duration';
  if (ms < sentMs - MAX_START_MS) return `${ms} ms of ${Math.round(sentMs)}`;
  const { share, worstFrames } = compare(audio, loop);
  if (worstFrames >= FRAMES_PER_WRITE) return `a break of ${Math.round(worstFrames)} frames`;
  return share < LEAST_INTACT_SHARE ? `${Math.floor(100 * share)}% of the audio` : undefined;
}

/**
 * Runs `work` ahead of the server's file threads, where that is allowed. A packet that the generator
 * sends late is missing from its file, through no fault of the server.
 */
async function withHighPriority(work) {
  const usual = getPriority();
  try {
    setPriority(GENERATOR_NICENESS);
  } catch {
    return work();
  }
  // A server that is started later would inherit it.
  return work().finally(() => setPriority(usual));
}

/** All legs talk, and stop recording together. Resolves to the load, with the files' `faults`. */
export function wavRecordings(rig, measure, legs) {
  return withHighPriority(() => recordAndCheck(rig, measure, legs));
}

async function recordAndCheck(rig, measure, legs) {
  const calls = [];
  await rig.growTo(legs, async (index) => {
    const dialog = rig.sip.createDialog('ivr');
    // The server sends such a leg only silence.
    Object.assign(await rig.addLeg(dialog, { talks: true }), { talksAlone: true });
    const name = `${index}.wav`;
    const stop = await startRecording(rig, dialog, name);
    calls.push({ name, stop, startMs: performance.now() });
  });
  const load = await measure();
  const stopMs = performance.now();
  const results = await Promise.all(
    calls.map(async ({ stop, startMs }, index) => {
      await sleep(index / STOPS_PER_MS);
      return { sentMs: performance.now() - startMs, ...(await stop()) };
    }),
  );
  const savingMs = performance.now() - stopMs;
  const { speech } = rig.generator.packets;
  const loop = Buffer.concat(speech.map((packet) => packet.subarray(HEADER_BYTES)));
  const faults = calls.flatMap(({ name }, index) => {
    const wav = readFileSync(join(rig.recordDir, name));
    const fault = faultOf(wav, results[index], loop);
    return fault ? `${name} has ${fault}` : [];
  });
  return Object.assign(load, { faults, savingMs });
}
