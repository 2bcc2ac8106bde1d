import { element, setText } from './dom.js';
import { partyOf } from './format.js';

/** The number of columns in the table of live calls. */
export const COLUMNS = 9;
/** Packet loss, in percent, from which it is shown as a warning and as bad. */
export const LOSS_LIMITS = [1, 5];

/** The first cell of a call's row. */
export function callerCell() {
  const name = element('div', { class: 'name' });
  const detail = element('div', { class: 'detail' });
  const node = element('td', {}, name, detail);
  const update = ({ from, callId, tags = {} }) => {
    const party = partyOf(from);
    setText(name, party.name);
    setText(detail, [party.uri, ...Object.entries(tags).map((tag) => tag.join('='))].join(' · '));
    node.title = `${from}\nCall-ID: ${callId}`;
    return party.name;
  };
  return { node, update };
}

export function button(className, onClick) {
  const node = element('button', { class: className });
  node.addEventListener('click', onClick);
  return node;
}

/** Labels a button so that a screen reader also names the caller. */
export function label(node, action, name) {
  setText(node, action);
  node.setAttribute('aria-label', `${action}: ${name}`);
}

export function showPill(node, text, tone) {
  setText(node, text);
  node.className = `pill ${tone}`;
}

export function showFigure(cell, value, unit, [poor, bad]) {
  setText(cell, value === undefined ? '' : `${value.toFixed(1)}${unit}`);
  cell.classList.toggle('warn', value >= poor && value < bad);
  cell.classList.toggle('bad', value >= bad);
}
