// The rows of the table. To add one, add an entry:
//   name     for --only
//   work     what is done; `n` gives a number of legs at this run's scale
//   target   if there is one
//   rungs    the loads that it needs from the ladder
//   measure  takes the Runs, and resolves to the result as text and whether the target was met
import { faxCosts } from './fax.js';
import { figure } from './format.js';
import { LADDER } from './runs.js';

// A server that has kept up ends the last call this soon after it was due to start.
const MAX_OVERRUN_MS = 2000;
const CALL_RATE = 1500;
const OVERLOAD_RATE = 4000;

const heldText = (load) => (load.held ? 'held' : 'not held');
const gapText = (load) => `gap p99 ${figure(load.gapP99Ms, 1)} ms`;
const failedText = ({ failed, calls, firstError }) =>
  `${figure(failed)} of ${figure(calls)} calls failed${firstError ? ` (${firstError})` : ''}`;

async function costOf(runs, load) {
  const ratio = load.cpuUs / (await runs.baseline()).cpuUs;
  const cpu = `${figure(load.cpuUs)} µs per leg-second, ${figure(ratio, 2)} × baseline`;
  return { ratio, text: `${cpu}; ${gapText(load)}; ${heldText(load)}` };
}

function costRow(name, title, legs, settings) {
  return {
    name,
    work: (n) => `${title}, ${n(legs)} legs in rooms of 10`,
    measure: async (runs) => [(await costOf(runs, await runs.rooms(title, legs, settings))).text],
  };
}

/** Compares a load with a G.711 leg in rooms of 10. */
async function codecCostOf(runs, load) {
  const ratio = load.cpuUs / (await runs.plainRooms()).cpuUs;
  const cpu = `${figure(load.cpuUs)} µs per leg-second, ${figure(ratio, 2)} × a G.711 leg`;
  return { ratio, text: `${cpu}; ${gapText(load)}; ${heldText(load)}` };
}

/** `run` takes the Runs, and gives the load to be costed and any larger one that must be held. */
function codecRow(name, work, maxRatio, run) {
  return {
    name,
    work,
    target: `CPU ≤ ${maxRatio} × a G.711 leg; held`,
    async measure(runs) {
      const plain = await runs.plainRooms();
      const [load, more] = [await run(runs)].flat();
      const { ratio, text } = await codecCostOf(runs, load);
      const met = plain.held && load.held && ratio <= maxRatio;
      if (!more) return [text, met];
      const outcome = more instanceof Error ? `not held (${more.message})` : heldText(more);
      return [`${text}; then ${outcome}`, met && more.held === true];
    },
  };
}

function videoText(load) {
  const { cpuUs, framesPct, switches } = load;
  return (
    `${figure(cpuUs)} µs per leg-second; ${figure(framesPct, 1)}% of frames delivered; ` +
    `${figure(switches.count)} pictures switched, p99 ${figure(switches.p99Ms)} ms; ` +
    `audio ${gapText(load)}; ${heldText(load)}`
  );
}

export const ROWS = [
  {
    name: 'rooms',
    work: (n) => `${n(1000)} legs in rooms of 10`,
    target: 'CPU ≤ 1.6 × baseline; gap p99 ≤ 22 ms',
    rungs: [1000],
    async measure(runs) {
      await runs.baseline();
      const load = await runs.rung(1000);
      const { ratio, text } = await costOf(runs, load);
      return [text, load.held && ratio <= 1.6 && load.gapP99Ms <= 22];
    },
  },
  {
    name: 'largest',
    work: () => 'Largest load held',
    target: '≥ 3,000 legs',
    rungs: LADDER,
    async measure(runs) {
      const results = [...(await runs.ladder())];
      if (results[0][1] instanceof Error) throw results[0][1];
      const [rung, load] = results.findLast(([, result]) => result.held) ?? [0, { legs: 0 }];
      const [nextRung, next] = results.find(([tried]) => tried > rung) ?? [];
      const why = next instanceof Error ? `: ${next.message}` : '';
      const beyond = next ? `not ${figure(runs.legs(nextRung))}${why}` : 'the most tried';
      return [`${figure(load.legs)} legs (${beyond})`, load.legs >= 3000];
    },
  },
  {
    name: 'big-room',
    work: (n) => `One room of ${n(2000)}`,
    target: 'held',
    async measure(runs) {
      const load = await runs.rooms('One room', 2000, { roomSize: Infinity });
      return [(await costOf(runs, load)).text, load.held];
    },
  },
  {
    name: 'announcements',
    work: (n) => `${n(1000)} announcements`,
    target: 'CPU ≤ 1.4 × baseline',
    async measure(runs) {
      const load = await runs.announcements('Announcements', 1000);
      const { ratio, text } = await costOf(runs, load);
      return [text, load.held && ratio <= 1.4];
    },
  },
  {
    name: 'memory',
    work: (n) => `Memory at ${n(1000)} legs, and from there to ${n(3000)}`,
    target: '≤ 200 MiB; ≤ 40 KiB for each further leg',
    rungs: [1000, 3000],
    async measure(runs) {
      const [low, high] = [await runs.rung(1000), await runs.rung(3000)];
      const kib = (1024 * (high.rssMib - low.rssMib)) / (high.legs - low.legs);
      return [`${figure(low.rssMib)} MiB; ${figure(kib, 1)} KiB`, low.rssMib <= 200 && kib <= 40];
    },
  },
  {
    name: 'call-rate',
    work: (n, runs) =>
      `INVITE, <play>, response, BYE: ${figure(runs.scaled(CALL_RATE))} calls a second ` +
      `for ${runs.options.callSeconds} s`,
    target: `${figure(CALL_RATE)} calls a second for 30 s, none failed`,
    async measure(runs) {
      const result = await runs.callRate(CALL_RATE, runs.options.callSeconds);
      const keptUp = result.overrunMs <= MAX_OVERRUN_MS;
      const text =
        `${failedText(result)}; ${keptUp ? 'ended on time' : 'fell behind'}; ` +
        `answer p99 ${figure(result.answerP99Ms)} ms; ${figure(result.resent)} requests resent`;
      return [text, result.failed === 0 && keptUp && runs.options.callSeconds >= 30];
    },
  },
  {
    name: 'overload',
    work: (n, runs) => `The same calls, ${figure(runs.scaled(OVERLOAD_RATE))} offered a second`,
    target: `≥ ${figure(CALL_RATE)} completed a second; the rest get 503, p99 ≤ 500 ms`,
    async measure(runs) {
      const result = await runs.callRate(OVERLOAD_RATE, 2 * runs.options.seconds);
      const { refused, refusalP99Ms, completedInSecond, firstError } = result;
      // In the first half the server's code is still being compiled.
      const warm = completedInSecond.slice(completedInSecond.length / 2);
      const mean = warm.reduce((sum, calls) => sum + calls) / warm.length;
      const lost = result.failed - refused;
      const text =
        `${figure(mean)} completed a second, ${figure(Math.min(...warm))} at least; ` +
        `${figure(refused)} got 503, p99 ${figure(refusalP99Ms)} ms; ` +
        `${figure(lost)} failed otherwise${lost > 0 ? ` (${firstError})` : ''}; ` +
        `answer p99 ${figure(result.answerP99Ms)} ms`;
      return [text, mean >= CALL_RATE && lost === 0 && (refused === 0 || refusalP99Ms <= 500)];
    },
  },
  {
    name: 'record',
    work: (n) => `${n(1000)} calls recorded to WAV, and stopped together`,
    target: 'held; every file whole',
    async measure(runs) {
      const load = await runs.wavRecordings(1000);
      const { legs, faults, savingMs } = load;
      const text =
        `${(await costOf(runs, load)).text}; ${figure(legs - faults.length)} files whole` +
        `${faults.length > 0 ? ` (${faults[0]})` : ''}, saved in ${figure(savingMs)} ms`;
      return [text, load.held && faults.length === 0];
    },
  },
  {
    name: 'first-audio',
    work: (n) => `INFO to first audio of a cached prompt, ${n(1000)} legs up`,
    target: 'p99 ≤ 30 ms',
    async measure(runs) {
      const { p99Ms, prompts, unheard } = await runs.firstAudio();
      const text = `p99 ${figure(p99Ms, 1)} ms; ${unheard} of ${figure(prompts)} prompts unheard`;
      return [text, p99Ms <= 30 && unheard === 0];
    },
  },
  {
    name: 'growth',
    work: (n) => `${n(300)} legs against ${n(3000)}`,
    target: 'CPU per leg grows by 10% at most',
    rungs: [300, 3000],
    async measure(runs) {
      const [low, high] = [await runs.rung(300), await runs.rung(3000)];
      const pct = 100 * (high.cpuUs / low.cpuUs - 1);
      const change = `${pct > 0 ? '+' : ''}${figure(pct)}%`;
      const text = `${figure(low.cpuUs)} and ${figure(high.cpuUs)} µs per leg-second: ${change}`;
      // A server that drops packets saves the work of sending them.
      if (high.deliveredPct < 99.9) return [`${text}, but packets were lost`, false];
      return [text, pct <= 10];
    },
  },
  {
    name: 'disturbed',
    work: (n) => `${n(1000)} legs up during a burst of calls and the decoding of a big prompt`,
    target: 'held; no gap over 60 ms; no call failed',
    async measure(runs) {
      const { load, burst, promptBytes } = await runs.disturbed();
      const text =
        `${heldText(load)}; ${gapText(load)}, longest ${figure(load.gapMaxMs, 1)} ms; ` +
        `${failedText(burst)}; prompt of ${figure(promptBytes / 2 ** 20)} MiB`;
      return [text, load.held && load.gapMaxMs <= 60 && burst.failed === 0];
    },
  },
  codecRow(
    'srtp',
    (n) => `SRTP, ${n(1000)} legs in rooms of 10`,
    1.4,
    (runs) => runs.rooms('SRTP', 1000, { srtp: true }),
  ),
  codecRow(
    'g722',
    (n) => `G.722, ${n(400)} legs in rooms of 10`,
    4,
    (runs) => runs.rooms('G.722', 400, { codec: 'G722' }),
  ),
  codecRow(
    'opus',
    (n) => `Opus, ${n(150)} legs in rooms of 10, then ${n(400)}`,
    9,
    (runs) => runs.roomsThenMore('Opus', [150, 400], { codec: 'opus' }),
  ),
  codecRow(
    'opus-room',
    (n) => `Opus, one room of ${n(150)}, then ${n(750)}`,
    4.5,
    (runs) =>
      runs.roomsThenMore('Opus, one room', [150, 750], { codec: 'opus', roomSize: Infinity }),
  ),
  codecRow(
    'g722-announcements',
    (n) => `G.722, ${n(400)} announcements`,
    1.8,
    (runs) => runs.announcements('G.722 announcements', 400, 'G722'),
  ),
  codecRow(
    'opus-announcements',
    (n) => `Opus, ${n(1000)} announcements`,
    1.8,
    (runs) => runs.announcements('Opus announcements', 1000, 'opus'),
  ),
  {
    name: 'video',
    work: (n) => `Video, ${n(200)} legs in rooms of 10`,
    measure: async (runs) => [videoText(await runs.videoRooms('Video', 200))],
  },
  {
    name: 'video-room',
    work: (n) => `Video, one room of ${n(200)}`,
    target: 'audio held',
    async measure(runs) {
      const load = await runs.videoRooms('Video, one room', 200, Infinity);
      // A server that doesn't switch has no bursts to get through.
      return [videoText(load), load.held && load.switches.count > 0];
    },
  },
  {
    name: 'video-record',
    work: (n) => `Video, ${n(20)} calls recorded to MP4`,
    async measure(runs) {
      const load = await runs.videoRecordings(20);
      const files = `files of ${figure(load.leastKbitPerSecond)} kbit/s or more`;
      return [`${figure(load.cpuUs)} µs per leg-second; ${files}; ${gapText(load)}`];
    },
  },
  {
    name: 'fax',
    work: () => 'A fax of one page, with its child process',
    measure: async (runs) => [await faxCosts(runs.options)],
  },
  costRow('aio', 'The aio back end', 1000, { flags: ['--rtp-io', 'aio'] }),
  costRow('libc', 'The libc back end', 1000, { flags: ['--rtp-io', 'libc'] }),
  costRow('dgram', 'The dgram back end', 1000, { flags: ['--rtp-io', 'dgram'] }),
];
