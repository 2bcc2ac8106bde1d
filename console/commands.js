import { request } from './api.js';
import { byId, setText } from './dom.js';
import { partyOf } from './format.js';

const TOAST_MS = 5000;
const DONE = { mute: 'Muted', unmute: 'Unmuted', drop: 'Dropped' };

let toastTimer;

function toast(text) {
  setText(byId('toast'), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => setText(byId('toast'), ''), TOAST_MS);
}

async function command(action, { id, from }) {
  const { name } = partyOf(from);
  try {
    await request(`calls/${encodeURIComponent(id)}/${action}`, { method: 'POST' });
    toast(`${DONE[action]} ${name}`);
  } catch (error) {
    toast(`Couldn't ${action} ${name}. ${error.message}.`);
  }
}

export function setMuted(call, muted) {
  return command(muted ? 'mute' : 'unmute', call);
}

/** Drops a call, after asking for confirmation. */
export function drop(call) {
  const dialog = byId('confirm');
  const { name, uri } = partyOf(call.from);
  const more =
    call.role === 'control' ? ' It controls its conference, so every leg in that ends too.' : '';
  setText(byId('confirm-text'), `The server will hang up on ${name} (${uri}).${more}`);
  byId('confirm-no').onclick = () => dialog.close();
  byId('confirm-yes').onclick = () => {
    dialog.close();
    void command('drop', call);
  };
  dialog.showModal();
}
