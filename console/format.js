export const count = (number) => number.toLocaleString('en');

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? '' : 's'}`;

/** As 4:07, or 1:04:07. */
export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const padded = (number) => String(number).padStart(2, '0');
  return `${hours > 0 ? `${hours}:${padded(minutes)}` : minutes}:${padded(seconds % 60)}`;
}

/** The time if it is today, and otherwise the date. */
export function clockTime(ms) {
  const date = new Date(ms);
  const today = date.toDateString() === new Date().toDateString();
  return today ? date.toLocaleTimeString() : date.toLocaleDateString();
}

/** Splits a From header into a name (the display name, or else the user) and a URI. */
export function partyOf(from) {
  const open = from.lastIndexOf('<');
  const uri = from.slice(open + 1).split(/[>;]/)[0];
  const display = from.slice(0, Math.max(open, 0)).trim();
  const name = display.replace(/^"(.*)"$/, '$1').replace(/\\(.)/g, '$1');
  return { name: name || uri.replace(/^\w+:/, '').split('@')[0] || 'Unknown', uri };
}
