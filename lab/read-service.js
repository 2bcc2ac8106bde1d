// Run by Kamailio's app_jsdt, which knows ES5. Its own transformations fold only ASCII, and a
// room's key must be the same for any two IDs that a node takes for one.
/* global KSR */
/* eslint no-unused-vars: ["error", { "varsIgnorePattern": "^readService$" }] */

function readService() {
  const uri = KSR.pv.get('$ru');
  const user = /^sips?:([^@]*)@/i.exec(uri);
  const group = /;group=([^;]*)/i.exec(uri);
  const name = decodeURIComponent(user ? user[1] : '')
    .toLowerCase()
    .replace(/;isfocus$/, '');
  const service = /^(ivr|annc|conf)(=|$)/.exec(name);
  const room = service && service[1] === 'conf' ? name.slice('conf='.length) : '';
  KSR.pv.sets('$var(group)', group ? group[1] : '');
  KSR.pv.sets('$var(room)', encodeURIComponent(room));
  KSR.pv.sets('$var(service)', service ? service[1] : '');
}
