import { request } from './api.js';
import { byId, element, KeyedList, setText } from './dom.js';
import { partyOf } from './format.js';

function stepRow({ step }) {
  const [time, title, detail] = [
    element('time'),
    element('b'),
    element('span', { class: 'mono quiet' }),
  ];
  const text = element('pre');
  const way = element('span', { class: 'unseen' }, `${step.direction}: `);
  const isKey = step.kind === 'key';
  const arrow = element(isKey ? 'div' : 'summary', { class: 'arrow' }, way, title, ' ', detail);
  const rung = isKey
    ? element('div', { class: 'rung' }, arrow)
    : element('details', { class: 'rung' }, arrow, text);
  const node = element('li', { class: `${step.direction} ${step.kind}` }, time, rung);
  node.classList.toggle('failure', step.failed);
  return {
    node,
    update: ({ step: latest, startMs }) => {
      setText(time, ((latest.timeMs - startMs) / 1000).toFixed(3));
      setText(title, latest.title);
      setText(detail, latest.detail);
      setText(text, latest.text);
    },
  };
}

function noteFor({ complete, masked }) {
  const notes = [
    !complete && 'The start of this call is left out.',
    masked && 'This call masks its digits.',
  ];
  return notes.filter(Boolean).join(' ');
}

/** The drawer with one call's SIP messages and DTMF digits. */
export class Ladder {
  /** The Call-ID being shown, if any. */
  callId;
  #version;
  #dialog = byId('ladder');
  #steps = new KeyedList(byId('steps'), stepRow, byId('ladder-close'));

  /** `onChange` is called when `callId` has changed. */
  constructor(onChange) {
    this.onChange = onChange;
    byId('ladder-close').addEventListener('click', () => this.close());
    this.#dialog.addEventListener('close', () => {
      if (this.#dialog.open) return;
      this.callId = undefined;
      if (document.activeElement === document.body) byId('list').focus({ preventScroll: true });
      onChange();
    });
  }

  open({ callId, from }) {
    this.callId = callId;
    this.#version = undefined;
    setText(byId('ladder-title'), partyOf(from).name);
    setText(byId('ladder-call-id'), `Call-ID: ${callId}`);
    this.#note('');
    this.#steps.show([]);
    this.#dialog.showModal();
    this.onChange();
  }

  close() {
    this.#dialog.close();
  }

  /** Fetches the ladder when the server says that it has grown. */
  async follow(version) {
    const { callId } = this;
    if (callId === undefined || version === this.#version) return;
    this.#version = version;
    const current = () => callId === this.callId && version === this.#version;
    try {
      const ladder = await (await request(`ladder?${new URLSearchParams({ callId })}`)).json();
      if (!current()) return;
      const startMs = ladder.steps[0]?.timeMs;
      this.#steps.show(ladder.steps.map((step) => ({ key: step.serial, step, startMs })));
      this.#note(noteFor(ladder));
    } catch (error) {
      if (!current()) return;
      this.#note(`${error.message}.`);
      if (error.status !== 404) this.#version = undefined;
    }
  }

  #note(text) {
    setText(byId('ladder-note'), text);
    byId('ladder-note').hidden = !text;
  }
}
