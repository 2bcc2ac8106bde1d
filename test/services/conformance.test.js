// The requirements in docs/reference/conformance.md that no test of a feature shows.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EndpointHandle } from '../../src/media/engine/endpoint-handle.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { amplitudeAt, samplesOf, tone } from '../harness/audio.js';
import { FaxGateway } from '../harness/fax-gateway.js';
import { expectSamePixels, makeDocument, needsFax } from '../harness/fax.js';
import { expectTune } from '../harness/hearing.js';
import { MSCML, mscml, RawCall, responseIn, withMscml } from '../harness/raw-call.js';
import { needs, outputOf } from '../harness/tools.js';
import { dialVideo } from '../harness/video-phone.js';
import { sleep } from '../harness/virtual-time.js';
import { privateCa } from '../harness/web.js';
import { virtualWorld } from '../harness/world.js';
import {
  configure,
  HUM_AMPLITUDE,
  hummers,
  HUMS,
  levelAt,
  whoHears,
} from '../operations/conference/conference-rig.js';

const OK = { code: '200' };
const refused = (cause) => ({ code: '400', text: expect.stringMatching(cause) });
const play = (items, attributes = '') => `<play><prompt ${attributes}>${items}</prompt></play>`;
const events = (inside) => `<subscribe><events>${inside}</events></subscribe>`;

describe('signalling', () => {
  test('OPTIONS and a 415 both name MSCML in Accept', async () => {
    const call = await RawCall.open(await virtualWorld());
    const options = await call.request('OPTIONS');
    const refusal = await call.invite({ headers: { 'Content-Type': 'text/plain' }, body: 'hi' });
    expect([options.status, refusal.status]).toEqual([200, 415]);
    for (const { header } of [options, refusal]) {
      expect(header('accept').split(', ')).toContain(MSCML);
    }
  });

  test('a phone moves from IVR to a room by BYE and a new INVITE', async () => {
    const world = await virtualWorld();
    await hummers(world, { a: '' });
    const call = await RawCall.dial(world, 'ivr');
    await call.bye();
    call.dialog = call.peer.call('conf=room');
    expect((await call.invite({ body: call.sdp() })).status).toBe(200);
    await sleep(300);
    expect(world.server.usage()).toMatchObject({ calls: 2, conferences: 1 });
    expect(new Set(call.rtp.at(-1).payload).size).toBeGreaterThan(10);
  });

  test('an IVR request in a re-INVITE gets 400, and is not run', async () => {
    const call = await RawCall.dial(await virtualWorld());
    const request = '<playcollect firstdigittimer="immediate"/>';
    expect((await call.invite(withMscml(request, call.sdp()))).status).toBe(400);
    await sleep(200);
    expect(call.peer.take()).toEqual([]);
  });
});

describe('the control leg', () => {
  test.for([
    ['no SDP', undefined],
    ['inactive SDP', { lines: ['a=inactive'] }],
    ['the address 0.0.0.0', { address: '0.0.0.0' }],
    ['live SDP', {}],
  ])('with %s is held, and is sent no RTP', async ([, sdp]) => {
    const world = await virtualWorld();
    const call = await RawCall.open(world, 'conf=room');
    const request = '<configure_conference reservedtalkers="2"/>';
    const ok = await call.invite(withMscml(request, sdp && call.sdp(sdp)));
    expect(responseIn(ok)).toMatchObject(OK);
    expect(ok.body).toContain('a=inactive');
    await hummers(world, { a: '' });
    await sleep(200);
    expect([call.datagrams, call.otherDatagrams]).toEqual([[], []]);
  });

  test('refuses configure_leg, with a subscription or without', async () => {
    const control = await (await virtualWorld()).control('room');
    for (const inside of ['', events('<keypress report="both"/>')]) {
      const response = await control.ask(`<configure_leg>${inside}</configure_leg>`);
      expect(response).toMatchObject(refused(/not for the control leg/));
    }
  });

  test('is the only leg that may ask for talker reports', async () => {
    const world = await virtualWorld();
    await world.control('room');
    const participant = await world.dial('conf=room');
    const reports = events('<activetalkers report="yes"/>');
    const response = await participant.ask(
      `<configure_conference>${reports}</configure_conference>`,
    );
    expect(response).toMatchObject(refused(/only for a conference's control leg/));
  });
});

test('a team needs a leg with an id, and configure_team must then give that id', async () => {
  const world = await virtualWorld();
  await hummers(world, { a: '' });
  const leg = await world.dial('conf=room');
  const teamUp = (attributes) =>
    leg.ask(
      `<configure_leg><configure_team ${attributes} action="add"><teammate id="a"/></configure_team></configure_leg>`,
    );
  expect(await teamUp('')).toMatchObject(refused(/needs an id/));
  expect(await teamUp('id="b"')).toMatchObject({ ...OK, children: [{ id: 'b', numteam: '1' }] });
  expect(await teamUp('id="c"')).toMatchObject(refused(/this leg is "b"/));
});

describe('prompts', () => {
  test("an item's gain starts from the leg's, and suspends automatic gain only while it plays", async () => {
    const world = await virtualWorld();
    world.prompt('e.wav', tone(HUMS.e, 400, { amplitude: HUM_AMPLITUDE }));
    const leg = await world.dial('conf=room');
    for (const [gain, expected] of [
      ['<fixed level="-6"/>', [-10, 3, -6]],
      ['<auto startlevel="-9" targetlevel="-24"/>', [-4, 3, -9]],
    ]) {
      await configure(leg, 'mixmode="parked"', `<outputgain>${gain}</outputgain>`);
      const levels = [];
      for (const attribute of ['gaindelta="-4"', 'gain="3"', '']) {
        await leg.send(play(`<audio url="e.wav" ${attribute}/>`));
        levels.push(Math.round(await levelAt(leg, HUMS.e)));
        await leg.nextResponse();
      }
      expect(levels, gain).toEqual(expected);
    }
  });

  test("an item's rate replaces the prompt's, its delta adds, and neither lasts", async () => {
    const world = await virtualWorld();
    for (const hz of [400, 600, 800]) world.prompt(`${hz}.wav`, tone(hz, 400));
    const caller = await world.dial();
    const items = '<audio url="400.wav" rate="-50"/><audio url="600.wav" ratedelta="200"/>';
    await caller.ask(play(`${items}<audio url="800.wav"/>`, 'rate="100"'));
    await sleep(60);
    // prettier-ignore
    expectTune(caller.phone, [[400, 800], [600, 100], [800, 200]]);
  });
});

describe('video', () => {
  /** Records 1.6 s of a hum. Gives the hum's level at each end, and each picture's flags. */
  async function takeOf(world, caller) {
    caller.phone.hum(400);
    await sleep(600);
    const response = await caller.ask('<playrecord recurl="a.mp4" beep="no" duration="1600"/>');
    expect(response).toMatchObject({ ...OK, recduration: '1600' });
    const input = ['-v', 'error', '-i', join(world.recordDir, 'a.mp4')];
    const pcm = samplesOf(await outputOf('ffmpeg', [...input, '-ar', 8000, '-f', 's16le', '-']));
    const query = '-select_streams v -show_entries packet=flags -of csv=p=0'.split(' ');
    const pictures = String(await outputOf('ffprobe', [...input, ...query])).match(/^\S/gm) ?? [];
    const humAt = (ms) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 800), 400);
    return { level: Math.min(humAt(0), humAt(1400)), pictures: pictures.join('') };
  }

  test('audio is recorded at once, and pictures from the refresh that it asks for', async (context) => {
    needs(context, 'ffmpeg');
    const world = await virtualWorld();
    const phone = await dialVideo(world, 'ivr', { colour: 'red' });
    phone.refreshDelayMs = 1000;
    const { level, pictures } = await takeOf(world, phone.caller);
    expect(phone.requests).not.toEqual([]);
    expect(level).toBeGreaterThan(5000);
    // The camera sent 40 frames, of which about 15 follow its answer.
    expect(pictures).toMatch(/^K_{10,16}$/);
  });

  test('a call without it records audio to an MP4, which a call with it plays', async (context) => {
    needs(context, 'ffmpeg');
    const world = await virtualWorld();
    const { level, pictures } = await takeOf(world, await world.dial());
    expect([level > 5000, pictures]).toEqual([true, '']);
    const { caller, packets } = await dialVideo(world, 'ivr');
    expect(await caller.ask('<play prompturl="a.mp4"/>')).toMatchObject({ ...OK, reason: 'EOF' });
    await sleep(60);
    expectTune(caller.phone, [[400, 1600]]);
    expect(packets).toEqual([]);
  });
});

describe('a rule that the client breaks', () => {
  const both = (name) => `${name}="1" ${name}delta="1"`;
  const collect = (inside, attributes = '') =>
    `<playcollect ${attributes}><pattern>${inside}</pattern></playcollect>`;
  const [REGEX, MAP] = ['<regex value="1"/>', '<mgcpdigitmap value="1"/>'];
  const fax = (type) => `<${type}><prompt><variable type="dig" value="1"/></prompt></${type}>`;
  const KEYS = '<keypress report="both"/>';

  // prettier-ignore
  test.for([
    ['gain and gaindelta on a prompt', play('<audio url="a"/>', both('gain')), /<prompt>.* gain or/],
    ['rate and ratedelta on a prompt', play('<audio url="a"/>', both('rate')), /<prompt>.* rate or/],
    ['gain and gaindelta on an item', play(`<audio url="a" ${both('gain')}/>`), /<audio>.* gain or/],
    ['rate and ratedelta on an item', play(`<audio url="a" ${both('rate')}/>`), /<audio>.* rate or/],
    ['one key for ffkey and rwkey', '<playcollect ffkey="1" rwkey="1"/>', /different keys/],
    ['maxdigits and a grammar', collect(REGEX, 'maxdigits="1"'), /maxdigits or a grammar/],
    ['a regex and a digit map', collect(REGEX + MAP), /another grammar/],
    ['two digit maps', collect(MAP + MAP), /another grammar|only one/],
    ['an empty pattern', collect(''), /needs a <regex>/],
    ['two keypress elements', `<configure_leg>${events(KEYS + KEYS)}</configure_leg>`, /only one <keypress>/],
    ['a src on the web', '<managecontent src="http://localhost/a" action="delete"/>', /src must be/],
    ['a dest on disk', '<managecontent src="a" dest="file:///b" name="f"/>', /dest must be/],
    ['a move to nowhere', '<managecontent src="a"/>', /attribute dest/],
    ['a variable in faxrecord', fax('faxrecord'), /can't hold <variable>/],
    ['a variable in faxplay', fax('faxplay'), /can't hold <variable>/],
  ])('a request with %s gets code 400 and the cause', async ([, request, cause]) => {
    const caller = await (await virtualWorld({ workers: 1 })).dial();
    expect(await caller.ask(request)).toMatchObject(refused(cause));
  });

  test('an INFO with two MSCML bodies gets SIP 400', async () => {
    const call = await RawCall.dial(await virtualWorld());
    const part = `--cut\r\nContent-Type: ${MSCML}\r\n\r\n${mscml('<stop/>')}\r\n`;
    const headers = { 'Content-Type': 'multipart/mixed;boundary=cut' };
    const response = await call.request('INFO', { headers, body: `${part}${part}--cut--\r\n` });
    expect(response.status).toBe(400);
    expect(response.header('warning')).toContain('only one MSCML body');
  });
});

describe('leg events', () => {
  test('an IVR call takes the subscription, and ignores the conference settings', async () => {
    const world = await virtualWorld();
    world.prompt('e.wav', tone(HUMS.e, 400, { amplitude: HUM_AMPLITUDE }));
    const caller = await world.dial('ivr');
    const settings =
      '<outputgain><fixed level="-20"/></outputgain>' +
      '<configure_team action="add"><teammate id="nobody"/></configure_team>';
    const subscription = events('<keypress report="standard"/>');
    await configure(caller, 'type="listener" mixmode="mute"', settings + subscription);
    await caller.send('<play prompturl="e.wav"/>');
    expect(await whoHears({ caller })).toEqual({ caller: 'e' });
    await caller.phone.press('7', { as: 'tone' });
    expect(await caller.nextNotification()).toMatchObject({ digit: '7' });
  });

  test('of two signal elements of one type, the last counts', async () => {
    const caller = await (await virtualWorld()).dial();
    const signal = (report) => `<signal type="400" report="${report}"/>`;
    const reportsAfter = async (...reports) => {
      await configure(caller, '', events(reports.map(signal).join('')));
      await caller.phone.say(tone(400, 1000));
      await sleep(1000);
      return caller.received.splice(0).filter(({ tag }) => tag === 'signal').length;
    };
    expect([await reportsAfter('no', 'yes'), await reportsAfter('yes', 'no')]).toEqual([1, 0]);
  });
});

describe('fax', () => {
  test.for(['faxrecord', 'faxplay'])('%s writes to a file URL', async (type, context) => {
    needsFax(context);
    const { pages, path } = await makeDocument({ rows: 20 });
    const world = await virtualWorld({ workers: 1 });
    const gateway = await FaxGateway.dial(world, 't38');
    const stored = join(world.recordDir, 'in.tif');
    const [response] = await Promise.all([
      gateway.ask(`<${type} recurl="file://${stored}"/>`),
      gateway.fax({ calling: type === 'faxrecord', pages }),
    ]);
    expect(response).toMatchObject({ ...OK, pages_recv: '1' });
    await expectSamePixels(readFileSync(stored), path);
  });

  test.for([
    ['faxrecord', 1, '200'],
    ['faxplay', 1, '200'],
    ['faxplay', 0, '503'],
  ])('%s drops the keys typed ahead, with room for %i', async ([type, maxFaxes, code], context) => {
    needsFax(context);
    const world = await virtualWorld({ maxFaxes, t38: 'off', workers: 1 });
    const caller = await world.dial();
    await caller.phone.press('12');
    await caller.send(`<${type} recurl="in.tif"/>`);
    await sleep(100);
    await caller.send('<playcollect firstdigittimer="100"/>');
    expect(await caller.nextResponse()).toMatchObject({ request: type, code });
    expect(await caller.nextResponse()).toMatchObject({ reason: 'timeout', digits: '' });
  });
});

describe('announcements', () => {
  // The simulated network has no handshake: test/sip/access.e2e.test.js has real ones.
  test('a sips: URI reaches the announcement service', async (context) => {
    needs(context, 'openssl');
    const folder = dirname((await privateCa()).caFile);
    const [tlsKey, tlsCert] = ['origin.key', 'origin.pem'].map((name) => join(folder, name));
    const world = await virtualWorld({ tlsPort: 0, tlsKey, tlsCert });
    world.prompt('a.wav', tone(400, 200));
    const place = `127.0.0.1:${world.server.layeredPorts.TLS}`;
    const caller = await Caller.dial(`sips:annc@${place};play=a.wav`, { network: world.network });
    world.callers.push(caller);
    expect(caller.answer.header('contact')).toBe(`<sips:${place}>`);
    await caller.ended;
    expectTune(caller.phone, [[400, 200]]);
  });

  test('an unknown parameter changes nothing, and draws no warning', async () => {
    const world = await virtualWorld();
    world.prompt('a.wav', tone(400, 200));
    const caller = await world.dial('annc;play=a.wav;colour=red');
    await caller.ended;
    expectTune(caller.phone, [[400, 200]]);
    expect(caller.answer.header('warning')).toBeUndefined();
    expect(world.logs.filter(({ level }) => level === 'warn')).toEqual([]);
  });

  // Too long to listen to, even on virtual time, so this reads the limit that the player is given.
  test.for(['repeat=forever', 'repeat=999999999;duration=999999999999'])(
    '%s is cut off at 12 hours',
    async (parameters) => {
      const plays = vi.spyOn(EndpointHandle.prototype, 'play');
      onTestFinished(() => plays.mockRestore());
      const world = await virtualWorld();
      world.prompt('a.wav', tone(400, 200));
      await world.dial(`annc;play=a.wav;${parameters}`);
      await sleep(100);
      expect(plays.mock.calls.map(([rules]) => rules.durationMs)).toEqual([12 * 3600_000]);
    },
  );
});
