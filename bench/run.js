// The benchmark: progress on standard error, and a report in Markdown on standard output.
// It exits with 1 if a row could not be measured, but not for a missed target.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { InvalidArgumentError, program } from 'commander';
import { writePrompts } from './audio.js';
import { chartOf } from './chart.js';
import { figure } from './format.js';
import { reportOf } from './report.js';
import { ROWS } from './rows.js';
import { LADDER, Runs } from './runs.js';

const NAMES = ROWS.map((row) => row.name);

const numberIn = (least, most) => (text) => {
  if (Number(text) >= least && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`It must be a number from ${least} to ${most}.`);
};

function rowNames(text) {
  const names = text.split(',');
  if (names.every((name) => NAMES.includes(name))) return names;
  throw new InvalidArgumentError(`The rows are ${NAMES.join(', ')}.`);
}

const options = program
  .name('npm run bench --')
  .description('Measures what calls cost. Run it on an idle machine.')
  .option(
    '--seconds <N>',
    'length of each measurement (10; overload twice; call rate 30)',
    numberIn(0.1, 600),
  )
  .option('--only <NAME,...>', `rows to measure: ${NAMES.join(', ')}`, rowNames)
  .option('--scale <FACTOR>', 'shrink every load, to try the benchmark out', numberIn(0.01, 1), 1)
  .option('--chart <FILE.svg>', 'draw CPU per leg and packet timing against load')
  .parse()
  .opts();

const directory = mkdtempSync(join(tmpdir(), 'mscmld-bench-'));
process.on('exit', () => rmSync(directory, { recursive: true, force: true }));
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}
writePrompts(directory);

const progress = (text) => console.error(`${figure(process.uptime()).padStart(4)} s  ${text}`);
const rows = ROWS.filter((row) => options.only?.includes(row.name) ?? true);
const runs = new Runs({
  directory,
  progress,
  scale: options.scale,
  seconds: options.seconds ?? 10,
  callSeconds: options.seconds ?? 30,
  rungs: LADDER.filter((rung) => options.chart || rows.some((row) => row.rungs?.includes(rung))),
});

const results = [];
for (const { name, work, target, measure } of rows) {
  const [text, met] = await measure(runs).catch((error) => {
    process.exitCode = 1;
    return [`Not measured: ${error.message}`, false];
  });
  progress(`${name}: ${text}`);
  results.push({ work: work((legs) => figure(runs.legs(legs)), runs), target, text, met });
}
console.log(reportOf(results, runs));

if (options.chart) {
  const loads = [...(await runs.ladder()).values()].filter((load) => !(load instanceof Error));
  writeFileSync(options.chart, chartOf(loads, await runs.baseline()));
}
