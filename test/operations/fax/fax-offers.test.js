import { beforeEach, expect, test } from 'vitest';
import { RawCall } from '../../harness/raw-call.js';
import { needsFax } from '../../harness/fax.js';
import { virtualWorld } from '../../harness/world.js';

beforeEach(needsFax);

const nextInvite = (call) => call.first(({ method }) => method === 'INVITE');

test.for([
  ['T.38', 'offer', 500, /m=image/],
  ['T.38', 'offer', 491, /m=image/],
  ['G.711', 'off', 503, /PCMU/],
  ['G.711', 'off', 491, /PCMU/],
])('our offer of %s (t38: %s) is made again after %i', async ([, t38, status, offered]) => {
  const world = await virtualWorld({ workers: 1, t38 });
  const call = await RawCall.dial(world, 'ivr', { sdp: { formats: '9' } });
  await call.send('<faxrecord recurl="in.tif"/>');
  const first = await nextInvite(call);
  if (status === 491) expect((await call.invite({ body: call.sdp() })).status).toBe(491);
  call.peer.respond(first, status, status === 491 ? {} : { 'Retry-After': 1 });
  const second = await nextInvite(call);
  expect([first.body, second.body]).toEqual(Array(2).fill(expect.stringMatching(offered)));
  expect(second.header('cseq')).toBe('2 INVITE');
  await call.bye();
  call.peer.respond(second, 487);
});
