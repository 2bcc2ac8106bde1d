import { availableParallelism, cpus, release, totalmem, type } from 'node:os';
import { figure, table } from './format.js';
import { HELD } from './generator.js';
import { LEGS_PER_DECODED_LEG } from './leg.js';
import { FRAMES_PER_SECOND, KEYFRAME_BYTES } from './video-leg.js';
import { TURN_MS } from './video.js';

const yesOrNo = (value) => (value === undefined ? '' : value ? 'yes' : 'no');

const LOAD_COLUMNS = {
  Load: (load) => load.name,
  Legs: (load) => figure(load.legs),
  'CPU µs per leg-second': (load) => figure(load.cpuUs),
  'RSS MiB': (load) => figure(load.rssMib),
  'Delivered %': (load) => figure(load.deliveredPct, 2),
  'Audible %': (load) => (load.silent ? '' : figure(load.audiblePct, 1)),
  Deaf: (load) => (load.silent ? '' : figure(load.deaf)),
  'Gap p99 ms': (load) => figure(load.gapP99Ms, 1),
  'Longest gap ms': (load) => figure(load.gapMaxMs, 1),
  Held: (load) => (load.silent ? '' : yesOrNo(load.held)),
  'Generator, % of a core': (load) => figure(load.generatorCpuPct),
};

function notesOf({ method, options }) {
  const { serverIo, baselineIo, clock, video } = method;
  return [
    `${availableParallelism()} cores of ${cpus()[0]?.model.trim() ?? process.arch}, ` +
      `${figure(totalmem() / 2 ** 30)} GiB, ${type()} ${release()}, Node.js ${process.version}. ` +
      'The load generator shares them, and calls over loopback.',
    `Each load is measured once, for ${options.seconds} s. Two legs in each room send speech, ` +
      'and the rest faint noise.',
    video &&
      `A video leg sends H.264 at 500 kbit/s and ${FRAMES_PER_SECOND} frames a second, and a ` +
        `keyframe of ${KEYFRAME_BYTES / 1000} kB when asked. In its room one leg talks at a ` +
        `time, for ${TURN_MS / 1000} s. A switch is timed from the start of a turn. ` +
        'Cameras start once all have joined.',
    serverIo && `With default settings the server chose its ${serverIo} back end.`,
    baselineIo &&
      `The baseline only receives and sends a packet per leg per 20 ms, through ${baselineIo}.`,
    clock && `Arrival times come from ${clock}.`,
    'Packets and gaps are counted on every leg. So is speech, except that G.722 and Opus are ' +
      `decoded on one leg in ${LEGS_PER_DECODED_LEG}. Held means ${HELD}.`,
    options.scale !== 1 && `At scale ${options.scale}, these results say nothing of the targets.`,
  ].filter(Boolean);
}

/** The whole report, in Markdown. */
export function reportOf(results, runs) {
  const rows = results.map(({ work, target = '', text, met }) => [
    work,
    target,
    text,
    yesOrNo(met),
  ]);
  const loads = runs.loads.map((load) => Object.values(LOAD_COLUMNS).map((cell) => cell(load)));
  return [
    table(['Work', 'Target', 'Result', 'Met'], rows),
    loads.length > 0 && table(Object.keys(LOAD_COLUMNS), loads),
    notesOf(runs)
      .map((note) => `- ${note}`)
      .join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n');
}
