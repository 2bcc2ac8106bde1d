import { figure } from './format.js';

// Mid tones on no background, which read on a light page and on a dark one.
const INK = '#7a828c';
const LINE = '#2f81f7';
const MARK = '#c9701a';
const [WIDTH, HEIGHT] = [840, 330];
const PLOT = { left: 56, top: 44, width: 340, height: 220 };

const text = (x, y, anchor, content, fill = INK) =>
  `<text x="${x}" y="${y}" text-anchor="${anchor}" fill="${fill}">${content}</text>`;

/** Round values from 0 to just beyond `most`. */
function ticksTo(most) {
  const power = 10 ** Math.floor(Math.log10(Math.max(most, 5) / 5));
  const step = power * [1, 2, 5, 10].find((factor) => 6 * factor * power >= most);
  return Array.from({ length: Math.max(1, Math.ceil(most / step)) + 1 }, (_, i) => i * step);
}

function panel(offset, title, allLoads, key, mark) {
  const loads = allLoads.filter((load) => Number.isFinite(load[key]));
  const { left, top, width, height } = PLOT;
  const xTicks = ticksTo(Math.max(0, ...loads.map((load) => load.legs)));
  const yTicks = ticksTo(1.1 * Math.max(mark.value, ...loads.map((load) => load[key])));
  const x = (legs) => Math.round(left + (width * legs) / xTicks.at(-1));
  const y = (value) => Math.round(top + height * (1 - value / yTicks.at(-1)));
  const rule = (value, style) => `<path d="M${left} ${y(value)}h${width}" ${style}/>`;
  const points = loads.map((load) => `${x(load.legs)},${y(load[key])}`).join(' ');
  const dot = (load) =>
    `<circle cx="${x(load.legs)}" cy="${y(load[key])}" r="5" stroke="${LINE}" stroke-width="2" ` +
    `fill="${load.held ? LINE : 'none'}"/>`;
  return [
    `<g transform="translate(${offset} 0)">`,
    `<g font-weight="bold">${text(left, top - 20, 'start', title)}</g>`,
    ...yTicks.map((tick) => rule(tick, `stroke="${INK}" stroke-opacity="0.3"`)),
    ...yTicks.map((tick) => text(left - 8, y(tick) + 4, 'end', figure(tick))),
    ...xTicks.map((tick) => text(x(tick), top + height + 20, 'middle', figure(tick))),
    text(left + width / 2, top + height + 46, 'middle', 'Legs in rooms of 10 (hollow: not held)'),
    rule(mark.value, `stroke="${MARK}" stroke-width="1.5" stroke-dasharray="6 4"`),
    text(left + 4, y(mark.value) + mark.labelOffset, 'start', mark.label, MARK),
    `<polyline points="${points}" fill="none" stroke="${LINE}" stroke-width="2"/>`,
    ...loads.map(dot),
    '</g>',
  ];
}

/** CPU per leg and the p99 gap against load, as SVG. */
export function chartOf(loads, baseline) {
  const label = `baseline at ${figure(baseline.legs)} legs`;
  const cpuMark = { value: baseline.cpuUs, label, labelOffset: 16 };
  const gapMark = { value: 25, label: 'limit for held', labelOffset: -7 };
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${HEIGHT}" ` +
      `viewBox="0 0 ${WIDTH} ${HEIGHT}" font-family="sans-serif" font-size="13" role="img">`,
    '<title>CPU per leg and packet timing against load</title>',
    ...panel(0, 'CPU, µs per leg-second', loads, 'cpuUs', cpuMark),
    ...panel(WIDTH / 2, 'Gap between packets, p99 in ms', loads, 'gapP99Ms', gapMark),
    '</svg>\n',
  ].join('\n');
}
