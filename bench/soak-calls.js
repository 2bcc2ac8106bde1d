// The kinds of call in a soak run. `call(user, options)` makes one, and `id` is unique.
import { setTimeout as sleep } from 'node:timers/promises';

const PROMPT = 'welcome.wav';
const PLAY = `<play><prompt duration="60ms"><audio url="${PROMPT}"/></prompt></play>`;
const ENDLESS = `<play><prompt repeat="infinite"><audio url="${PROMPT}"/></prompt></play>`;
const COLLECT = '<playcollect maxdigits="1" firstdigittimer="300ms" extradigittimer="20ms"/>';
// Few names, so that takes compete for a file and the disk doesn't fill.
const record = (id, duration) =>
  `<playrecord recurl="take-${id % 50}.wav" beep="no" duration="${duration}" initsilence="infinite"/>`;

const inIvr = (work, options) => async (call, id) => {
  const caller = await call('ivr', options).invite();
  await work(caller, id);
  await caller.hangUp();
};

const announcement = (call, more = '') => call('annc', { parameters: `;play=${PROMPT}${more}` });

/** Each is `[weight, scenario]`. */
export const SCENARIOS = {
  play: [20, inIvr((caller) => caller.ask(PLAY))],
  'play in G.722': [3, inIvr((caller) => caller.ask(PLAY), { format: 9 })],
  'play in Opus': [3, inIvr((caller) => caller.ask(PLAY), { format: 96 })],
  collect: [15, inIvr((caller) => caller.ask(COLLECT, () => caller.press()))],
  record: [5, inIvr((caller, id) => caller.ask(record(id, '100ms')))],
  'BYE in a prompt': [6, inIvr((caller) => caller.send(ENDLESS))],
  'BYE in a recording': [3, inIvr((caller, id) => caller.send(record(id, '9s')))],
  moves: [
    6,
    inIvr(async (caller, id) => {
      for (const user of [`conf=first-${id}`, `conf=second-${id}`, 'ivr'])
        await caller.invite(user);
    }),
  ],
  announcement: [
    10,
    async (call) => {
      const caller = await announcement(call, ';duration=60').invite();
      await sleep(120 * Math.random());
      await caller.hangUp();
    },
  ],
  'room without a control leg': [
    5,
    async (call, id) => {
      const join = (format) => call(`conf=${id}`, { format }).invite();
      const callers = await Promise.all([0, 8, 9].map(join));
      await sleep(60);
      await Promise.all(callers.map((caller) => caller.hangUp()));
    },
  ],
  'room closed by its control leg': [
    5,
    async (call, id) => {
      const control = await call(`conf=${id}`).createRoom();
      const callers = await Promise.all([1, 2].map(() => call(`conf=${id}`).invite()));
      await callers[0].ask('<configure_leg mixmode="mute"/>');
      await control.ask(PLAY);
      await control.hangUp();
      for (const caller of callers) caller.vanish();
    },
  ],
  CANCEL: [4, (call) => announcement(call).cancel()],
  'no ACK': [
    1,
    async (call) => (await call('ivr', { deaf: true, withholdsAck: true }).invite()).vanish(),
  ],
  'gone in a room': [
    1,
    async (call, id) => (await call(`conf=${id}`, { deaf: true }).invite()).vanish(),
  ],
  'gone in a recording': [
    1,
    async (call, id) => {
      const caller = await call('ivr', { deaf: true }).invite();
      await caller.send(record(id, 'infinite'));
      caller.vanish();
    },
  ],
};
