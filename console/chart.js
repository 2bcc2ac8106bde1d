import { element, setText, svgElement } from './dom.js';
import { duration } from './format.js';

const SHORTEST_SPAN_MS = 10_000;
const LONGEST_SPAN_MS = 300_000;
// A longer pause between samples is drawn as a gap.
const GAP_MS = 5000;
const COLOURS = 4;

function roundedUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 4, 6, 8, 10].find((step) => step * power >= value);
}

/** Lines over the last five minutes, or since the page was opened. */
export class Chart {
  #samples = [];
  #latest = element('b');
  #top = element('span');
  #span = element('span');
  #lines = svgElement('g');

  constructor(figure, { format, lowestTop }) {
    Object.assign(this, { format, lowestTop });
    const grid = svgElement('path', { class: 'grid', d: 'M0 0H100M0 50H100M0 100H100' });
    const frame = { viewBox: '0 0 100 100', preserveAspectRatio: 'none', 'aria-hidden': true };
    const axis = (way, ...labels) =>
      element('div', { class: `axis ${way}`, 'aria-hidden': true }, ...labels);
    figure.firstElementChild.append(this.#latest);
    figure.append(
      axis('up', this.#top, element('span', {}, '0')),
      svgElement('svg', frame, grid, this.#lines),
      axis('along', this.#span, element('span', {}, 'now')),
    );
  }

  /** `values` has a number for each line. */
  add(timeMs, values, caption) {
    const recent = ({ timeMs: then }) => then < timeMs && timeMs - then <= LONGEST_SPAN_MS;
    const samples = (this.#samples = [...this.#samples.filter(recent), { timeMs, values }]);
    const spanMs = Math.max(SHORTEST_SPAN_MS, timeMs - samples[0].timeMs);
    const peak = samples.reduce((most, sample) => Math.max(most, ...sample.values), 0);
    const top = roundedUp(Math.max(this.lowestTop, peak));
    const x = (sample) => (100 - (100 * (timeMs - sample.timeMs)) / spanMs).toFixed(2);
    const y = (value = 0) => (100 - (100 * value) / top).toFixed(1);

    const runs = [];
    samples.forEach((sample, index) => {
      if (index === 0 || sample.timeMs - samples[index - 1].timeMs > GAP_MS) runs.push([]);
      runs.at(-1).push(sample);
    });
    const pathsOf = (run, line) => {
      const d = `M${run.map((sample) => `${x(sample)} ${y(sample.values[line])}`).join('L')}`;
      const colour = `series-${line % COLOURS}`;
      return [
        svgElement('path', { class: `area ${colour}`, d: `${d}V100H${x(run[0])}Z` }),
        svgElement('path', { class: colour, d }),
      ];
    };
    this.#lines.replaceChildren(
      ...values.flatMap((_, line) => runs.flatMap((run) => pathsOf(run, line))),
    );
    setText(this.#latest, caption);
    setText(this.#top, this.format(top));
    setText(this.#span, `${duration(spanMs)} ago`);
  }
}
