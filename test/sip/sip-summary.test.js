import { expect, test } from 'vitest';
import { parseDatagram } from '../../src/sip/message/parse.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { SimulatedNetwork } from '../harness/simulated-network.js';

test('the trace says of each message sent what the parser would', async () => {
  const sent = [];
  const trace = (direction, message) => direction === 'sent' && sent.push(message);
  const options = { host: '127.0.0.1', port: 0, accept: ['text/plain'], trace };
  options.network = new SimulatedNetwork();
  const handler = { invite: (invitation) => void invitation.accept([], {}) };
  const agents = [await UserAgent.start(options), await UserAgent.start({ ...options, handler })];
  const { session } = await agents[0].invite(`sip:a@127.0.0.1:${agents[1].port}`);
  await session.info([{ type: 'text/plain', content: Buffer.from('\r\nCall-ID: other\r\n') }]);
  await session.bye();
  await Promise.all(agents.map((agent) => agent.close()));

  expect(sent.map(({ method, status }) => method ?? status)).toEqual([
    'INVITE',
    200,
    'ACK',
    'INFO',
    200,
    'BYE',
    200,
  ]);
  for (const summary of sent) expect(parseDatagram(summary.bytes).message).toMatchObject(summary);
});
