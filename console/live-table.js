import { button, callerCell, COLUMNS, label, LOSS_LIMITS, showFigure, showPill } from './cells.js';
import { byId, element, KeyedList, setText } from './dom.js';
import { duration, plural } from './format.js';
import { videoRow } from './video-row.js';

const QUIETEST_DB = -60;
const MODE_TONES = { mute: 'warn', preferred: 'accent', private: 'accent' };
const GROUP_NAMES = { ivr: 'IVR calls', annc: 'Announcements' };

function groupRow() {
  const [name, size] = [element('span'), element('small', { class: 'quiet' })];
  const heading = element('th', { colspan: COLUMNS, scope: 'colgroup' }, name, size);
  return {
    node: element('tr', { class: 'group' }, heading),
    update: ({ group: { service, conference, total } }) => {
      const ownName = GROUP_NAMES[service] ?? service;
      setText(name, conference === undefined ? ownName : `Conference ${conference}`);
      setText(size, plural(total, service === 'conf' ? 'leg' : 'call'));
    },
  };
}

function modeOf({ role, mode = '', talker }) {
  if (role === 'control') return role;
  return talker === false && mode === 'full' ? 'listener' : mode;
}

function callRow(actions) {
  let shown;
  const caller = callerCell();
  const bar = element('i');
  const range = { 'aria-label': 'Level in dBm0', 'aria-valuemin': QUIETEST_DB, 'aria-valuemax': 0 };
  const meter = element('span', { class: 'meter', role: 'meter', ...range }, bar);
  const [talking, mode, running] = [element('span'), element('span'), element('span')];
  const codec = element('td');
  const [loss, jitter, time] = ['Loss', 'Jitter', 'Time'].map((name) =>
    element('td', { class: 'figure', 'data-label': name }),
  );
  const mute = button('mute', () => actions.setMuted(shown, shown.mode !== 'mute'));
  const ladder = button('', () => actions.openLadder(shown));
  const drop = button('danger', () => actions.drop(shown));
  const node = element(
    'tr',
    {},
    caller.node,
    element('td', { class: 'level' }, meter, talking),
    element('td', {}, mode),
    codec,
    loss,
    jitter,
    element('td', {}, running),
    time,
    element('td', { class: 'actions' }, mute, ladder, drop),
  );

  const update = ({ call }) => {
    shown = call;
    const name = caller.update(call);
    const { media } = call;
    const levelDb = Math.min(0, Math.max(QUIETEST_DB, media?.levelDbm0 ?? QUIETEST_DB));
    meter.hidden = !media;
    meter.setAttribute('aria-valuenow', levelDb);
    bar.style.transform = `scaleX(${1 - levelDb / QUIETEST_DB})`;
    node.classList.toggle('talking', Boolean(media?.talking));
    showPill(talking, media?.talking ? 'talking' : '', 'good');
    showPill(mode, modeOf(call), MODE_TONES[call.mode] ?? 'quiet');
    showPill(running, call.request?.type ?? '', 'accent');
    setText(codec, [call.codec, call.encrypted && 'SRTP'].filter(Boolean).join(' '));
    showFigure(loss, media?.lossPercent, '%', LOSS_LIMITS);
    showFigure(jitter, media?.jitterMs, ' ms', [30, 60]);
    setText(time, duration(call.durationMs));
    mute.hidden = call.role !== 'participant' || call.mode === 'parked';
    label(mute, call.mode === 'mute' ? 'Unmute' : 'Mute', name);
    label(ladder, 'Ladder', name);
    label(drop, 'Drop', name);
  };
  return { node, update };
}

function itemsOf(call) {
  const main = { key: call.id, call };
  return call.video ? [main, { key: `${call.id} video`, videoOf: call }] : main;
}

/** Returns the function that shows a page of live calls. */
export function liveTable(actions) {
  const create = ({ group, call }) => (group ? groupRow() : call ? callRow(actions) : videoRow());
  const rows = new KeyedList(byId('live-table').tBodies[0], create, byId('list'));
  return (groups) =>
    rows.show(
      groups.flatMap((group) => [
        { key: `${group.service} ${group.conference}`, group },
        ...group.calls.flatMap(itemsOf),
      ]),
    );
}
