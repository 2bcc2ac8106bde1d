import { describe, expect, onTestFinished, test } from 'vitest';
import { sdpBody, sdpIn } from '../../../src/services/call/bodies.js';
import { SDP_TYPE } from '../../../src/sip/body-types.js';
import { UserAgent } from '../../../src/sip/user-agent.js';
import { Phone } from '../../../src/apps/testing/phone.js';
import { bytesOf, tone } from '../../harness/audio.js';
import { expectTune, tuneOf } from '../../harness/hearing.js';
import { sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

async function worldWithPrompts() {
  const world = await virtualWorld();
  world.prompt('a.wav', tone(400, 200));
  world.prompt('día 1.wav', tone(600, 200));
  world.prompt('linear', bytesOf(tone(800, 200)).swap16());
  world.prompt('both.uris', 'a.wav\ndía 1.wav');
  world.prompt('stale.uris', 'none.wav');
  world.prompt('empty.uris', '# Nothing');
  world.prompt('page.wav', '<html><body>Sign in</body></html>');
  world.prompt('fr_CA/a.wav', tone(600, 200));
  world.prompt('fr_FR/a.wav', tone(800, 200));
  world.prompt('es/a.wav', tone(1000, 200));
  world.prompt('fr_FR/french.wav', tone(800, 200));
  return world;
}

// prettier-ignore
test.for([
  ['play=a.wav', [[400, 200]]],
  ['play=file://d%C3%ADa%201.wav;param1=7;other', [[600, 200]]],
  ['play=/provisioned/a', [[400, 200]]],
  ['play=linear;content-type=audio/L16%3brate%3d8000', [[800, 200]]],
  ['play=both.uris;repeat=2;delay=100', [[400, 200], [600, 200], [0, 100], [400, 200], [600, 200]]],
  ['play=a.wav;repeat=forever;duration=900', [[400, 900]]],
  ['play=a.wav;repeat=-1;duration=900', [[400, 900]]],
  ['play=a.wav;Repeat=Infinite;Duration=500', [[400, 500]]],
  ['play=a.wav;repeat=3;delay=0;duration=0', [[400, 600]]],
  ['play=a.wav;repeat=2;duration=-1', [[400, 400]]],
  ['play=a.wav;repeat=;delay=;duration=', [[400, 200]]],
  ['play=a.wav;locale=fr_CA', [[600, 200]]],
  ['play=/provisioned/a;locale=fr', [[800, 200]]],
  ['play=a.wav;locale=fr-be', [[800, 200]]],
  ['play=a.wav;locale=es_MX', [[1000, 200]]],
  ['play=a.wav;locale=en_FR', [[400, 200]]],
  ['play=a.wav;locale=xx_ZZ', [[400, 200]]],
  ['play=french.wav;locale=ca_FR', [[800, 200]]],
])('annc;%s is played, and then the server hangs up', async ([parameters, tune]) => {
  const world = await worldWithPrompts();
  for (const codec of ['PCMU', 'G722']) {
    const caller = await world.dial(`annc;${parameters}`, { codecs: [codec] });
    expect(await caller.ended).toBe('bye-received');
    expectTune(caller.phone, tune);
  }
});

test.for([
  ['annc', 400, 'Mandatory play parameter missing', /play=/],
  ['annc;play=', 400, 'Mandatory play parameter missing', /play=/],
  ['annc;play=none.wav;locale=fr', 404, 'Announcement content not found', /no such file/],
  ['annc;play=stale.uris', 404, 'Announcement content not found', /no such file/],
  ['annc;play=empty.uris', 404, 'Announcement content not found', /empty/],
  ['annc;play=page.wav', 400, 'Announcement content could not be retrieved', /HTML/],
  ['annc;play=../a.wav', 400, 'Announcement content could not be retrieved', /outside/],
  ['annc;play=a.wav;repeat=often', 400, 'Bad Request', /repeat/],
  ['annc;play=a.wav;repeat=-2', 400, 'Bad Request', /repeat/],
  ['annc;play=a.wav;delay=-1', 400, 'Bad Request', /delay/],
])('%s gets %i %s', async ([user, status, reason, cause]) => {
  const world = await worldWithPrompts();
  const { response } = await world.dial(user).catch((error) => error);
  expect(response).toMatchObject({ status, reason });
  expect(response.headers.list('warning')[0]).toMatch(cause);
});

test('with a late offer, nothing of the announcement is lost', async () => {
  const world = await worldWithPrompts();
  const caller = await world.dial('annc;play=a.wav', { lateOffer: true });
  await caller.ended;
  expect(tuneOf(caller.phone)).toEqual([[400, 200]]);
});

test('keys, MSCML and a new offer leave an announcement playing', async () => {
  const world = await worldWithPrompts();
  const caller = await world.dial('annc;play=a.wav;repeat=5');
  await caller.phone.press('#');
  expect(await caller.ask('<play prompturl="a.wav"/>')).toMatchObject({ code: '400' });
  await caller.reinvite();
  await caller.ended;
  expect(tuneOf(caller.phone)).toEqual([[400, 1000]]);
});

describe('early=yes', () => {
  async function ring(parameters, signal) {
    const world = await worldWithPrompts();
    const { network } = world;
    const phone = await Phone.open({ network });
    const agent = await UserAgent.start({
      host: '127.0.0.1',
      port: 0,
      accept: [SDP_TYPE],
      network,
    });
    onTestFinished(() => Promise.all([agent.close(), phone.close()]));
    const statuses = [];
    const onProgress = ({ status, bodies }) => {
      if (statuses.push(status) === 1) phone.accept(sdpIn(bodies));
    };
    const options = { bodies: [sdpBody(phone.offer())], onProgress, signal };
    const over = agent.invite(world.uri(`annc;early=yes;${parameters}`), options).then(
      () => statuses.push(200),
      (error) => statuses.push(error.code),
    );
    return { world, phone, statuses, over };
  }

  test('plays after 183, and ends with 487', async () => {
    const { phone, statuses, over } = await ring('play=both.uris');
    await over;
    await sleep(60);
    expect(statuses).toEqual([183, 487]);
    expect(tuneOf(phone).flat()).toEqual([400, 200, 600, 200]);
  });

  test('stops, and frees its port, when it is cancelled', async () => {
    const cancel = new AbortController();
    const { world, phone, over } = await ring('play=a.wav;repeat=forever', cancel.signal);
    await phone.listen(500);
    cancel.abort();
    await over;
    await sleep(1000);
    expectTune(phone, [[400, 500]]);
    expect(world.server.usage()).toMatchObject({ calls: 0 });
  });

  test('sends no 183 for missing content', async () => {
    const { statuses, over } = await ring('play=none.wav');
    await over;
    expect(statuses).toEqual([404]);
  });
});
