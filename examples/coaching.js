// One call-centre desk. A customer holds for the agent, and a coach listens, whispers or joins in.
import { startClient } from 'mscmld/client';

const { MEDIA_SERVER = 'sip:127.0.0.1:5060', LISTEN_HOST, LISTEN_PORT = 5070 } = process.env;
const MODES = { 1: 'mute', 2: 'private', 3: 'full' };
const FIRST_SETTINGS = {
  customer: { mixMode: 'parked' },
  agent: {},
  coach: { mixMode: 'mute', keypress: { report: 'standard' } },
};
const taken = new Set();
const desk = {};

/** Brings the legs into line with who is at the desk. */
async function arrange() {
  const { customer, agent, coach } = desk;
  const hold = { items: ['please-hold.wav'], repeat: Infinity, delayMs: 5000 };
  await Promise.all([
    // A private leg is heard only by its teammates.
    coach?.configureLeg({ team: { action: 'set', teammates: agent ? [agent.id] : [] } }),
    customer?.configureLeg({ mixMode: agent ? 'full' : 'parked' }),
  ]);
  if (!desk.agent) desk.customer?.play(hold).catch(console.error);
  console.log(`At the desk: ${Object.keys(desk).sort().join(', ') || 'nobody'}`);
}

async function changeMode(coach, key) {
  if (!MODES[key]) return;
  await coach.configureLeg({ mixMode: MODES[key] });
  console.log(`The coach is now ${MODES[key]}`);
}

const client = await startClient({
  mediaServer: MEDIA_SERVER,
  host: LISTEN_HOST,
  port: Number(LISTEN_PORT),
  async onCall(incoming) {
    const role = ['agent', 'coach'].includes(incoming.user) ? incoming.user : 'customer';
    if (taken.has(role)) return incoming.reject(486);
    taken.add(role);
    try {
      const call = await incoming.answer({ conference: 'desk', leg: FIRST_SETTINGS[role] });
      call.on('keypress', ({ digit }) => changeMode(call, digit));
      desk[role] = call;
      // Somebody else may be hanging up just now, which is no reason to end this call.
      await arrange().catch(console.error);
      await call.ended;
    } finally {
      taken.delete(role);
      delete desk[role];
    }
    await arrange();
  },
});

console.log(`Dial ${['customer', 'agent', 'coach'].map((role) => client.uri(role)).join(' or ')}`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => client.close());
