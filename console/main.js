import { findToken, useToken, watch } from './api.js';
import { showPill } from './cells.js';
import { drop, setMuted } from './commands.js';
import { byId, setText } from './dom.js';
import { count } from './format.js';
import { Ladder } from './ladder.js';
import { liveTable } from './live-table.js';
import { recentTable } from './recent-table.js';
import { showSummary } from './summary.js';

const PAGE_SIZE = 50;
const TYPING_PAUSE_MS = 150;

const ladder = new Ladder(connect);
const actions = { drop, setMuted, openLadder: (call) => ladder.open(call) };
const [showLive, showRecent] = [liveTable(actions), recentTable(actions)];
let offset = 0;
let signedIn = false;
let connection;
let typingTimer;

const chosenView = () => document.querySelector('[name=view]:checked').value;
const searchText = () => byId('search').value.trim();

function showTrouble(text) {
  setText(byId('trouble'), text);
  byId('trouble').hidden = !text;
  byId('console').hidden = false;
}

function showPager(total) {
  const last = Math.min(total, offset + PAGE_SIZE);
  byId('pager').hidden = total <= PAGE_SIZE;
  setText(byId('range'), `${count(offset + 1)}–${count(last)} of ${count(total)}`);
  // Not `disabled`, which would take the focus away.
  byId('previous').setAttribute('aria-disabled', offset === 0);
  byId('next').setAttribute('aria-disabled', last === total);
}

function onFrame({ summary, live, recent, ladderVersion }) {
  const { total } = live ?? recent;
  if (offset > 0 && offset >= total) return turnTo(PAGE_SIZE * Math.floor((total - 1) / PAGE_SIZE));
  const { notReady } = summary;
  document.body.classList.remove('stale');
  showPill(byId('link-state'), notReady ? 'Not ready' : 'Live', notReady ? 'warn' : 'good');
  showTrouble(notReady ? `The server takes no new calls: it is ${notReady}.` : '');
  showSummary(summary);
  showLive(live?.groups ?? []);
  showRecent(recent?.calls ?? []);
  const idle = total === 0 && summary.calls === 0 && !searchText();
  byId('live-table').hidden = !live || total === 0;
  byId('recent-table').hidden = !recent || total === 0;
  byId('first-call').hidden = !idle;
  byId('no-match').hidden = total > 0 || idle;
  setText(
    byId('no-match'),
    searchText() ? `No call matches “${searchText()}”.` : 'No calls of this kind right now.',
  );
  showPager(total);
  void ladder.follow(ladderVersion);
}

function onLost(cause) {
  document.body.classList.add('stale');
  showPill(byId('link-state'), 'Reconnecting', 'bad');
  showTrouble(`${cause}. What you see is out of date; trying again.`);
}

function askForToken(cause) {
  signedIn = false;
  useToken('');
  ladder.close();
  byId('confirm').close();
  showPill(byId('link-state'), 'Locked', 'quiet');
  setText(byId('sign-in-cause'), cause);
  byId('console').hidden = true;
  byId('sign-in').hidden = false;
  byId('token').focus();
}

/** A hidden tab closes its stream, so that the server does no work for it. */
function connect() {
  connection?.abort();
  if (!signedIn || document.hidden) return;
  connection = new AbortController();
  const query = new URLSearchParams({
    view: chosenView(),
    search: searchText(),
    offset,
    limit: PAGE_SIZE,
  });
  if (ladder.callId !== undefined) query.set('callId', ladder.callId);
  const onRefused = () => askForToken('The server refused the token. It may have restarted.');
  void watch(query, connection.signal, { onFrame, onLost, onRefused });
}

function turnTo(wanted) {
  offset = Math.max(0, wanted);
  connect();
}

function signIn() {
  signedIn = true;
  byId('sign-in').hidden = true;
  connect();
}

function start() {
  if (findToken()) signIn();
  else askForToken('');
}

byId('sign-in').addEventListener('submit', (event) => {
  event.preventDefault();
  useToken(byId('token').value.trim());
  byId('token').value = '';
  signIn();
});
byId('views').addEventListener('change', () => turnTo(0));
byId('search').addEventListener('input', () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(() => turnTo(0), TYPING_PAUSE_MS);
});
for (const [id, step] of Object.entries({ previous: -PAGE_SIZE, next: PAGE_SIZE })) {
  byId(id).addEventListener('click', () => {
    if (byId(id).getAttribute('aria-disabled') !== 'true') turnTo(offset + step);
  });
}
document.addEventListener('keydown', (event) => {
  const typing = event.target.matches('[type=search], [type=password]');
  if (event.key !== '/' || typing || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  byId('search').focus();
});
document.addEventListener('visibilitychange', connect);
window.addEventListener('hashchange', start);
start();
