import { button, callerCell, label, showPill } from './cells.js';
import { byId, element, KeyedList, setText } from './dom.js';
import { clockTime, duration } from './format.js';

function outcomeOf({ status, endMs }) {
  if (status >= 300) return [`Refused with ${status}`, 'bad'];
  if (endMs !== undefined) return ['Ended', 'quiet'];
  return status === undefined ? ['Not answered yet', 'warn'] : ['Answered', 'good'];
}

function recentRow(actions) {
  let shown;
  const caller = callerCell();
  const [target, started, outcome] = [
    element('td', { class: 'mono' }),
    element('td'),
    element('span'),
  ];
  const time = element('td', { class: 'figure', 'data-label': 'Time' });
  const ladder = button('', () => actions.openLadder(shown));
  return {
    node: element(
      'tr',
      {},
      caller.node,
      target,
      started,
      element('td', {}, outcome),
      time,
      element('td', { class: 'actions' }, ladder),
    ),
    update: ({ call }) => {
      shown = call;
      label(ladder, 'Ladder', caller.update(call));
      setText(target, call.target);
      target.title = call.target;
      setText(started, clockTime(call.startMs));
      showPill(outcome, ...outcomeOf(call));
      setText(time, call.endMs === undefined ? '' : duration(call.endMs - call.startMs));
    },
  };
}

/** Returns the function that shows a page of recent calls. */
export function recentTable(actions) {
  const rows = new KeyedList(
    byId('recent-table').tBodies[0],
    () => recentRow(actions),
    byId('list'),
  );
  return (calls) => rows.show(calls.map((call) => ({ key: call.callId, call })));
}
