import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { livePage } from '../../src/server/http/api/live-page.js';
import { tone } from '../harness/audio.js';
import { expectToFit } from '../harness/console.js';
import { EVENT_SCHEMA, eventsIn, validated } from '../harness/events.js';
import { needs } from '../harness/tools.js';
import { dialVideo } from '../harness/video-phone.js';
import { eventually, sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

async function watchedWorld(settings = {}) {
  const world = await virtualWorld(({ directory }) => ({
    eventFile: join(directory, 'events.jsonl'),
    ...settings,
  }));
  world.prompt('ask.wav', tone(500, 1000));
  /** The events so far, flattened, once `calls` have ended or been refused. */
  world.events = (calls = 1) =>
    eventually(() => {
      const events = eventsIn(world.config.eventFile);
      expect(events.filter(({ type }) => /call\.(ended|refused)/.test(type))).toHaveLength(calls);
      return events.map(({ type, subject, data }) => ({ type: type.slice(7), subject, ...data }));
    }, 2000);
  return world;
}

const PROMPT = '<prompt><audio url="ask.wav"/></prompt>';
const collect = (count, attributes = '') =>
  `<playcollect maxdigits="${count}" extradigittimer="0" ${attributes}/>`;

describe('the events of a call', () => {
  test('a menu and a message are told in order, with tags, timings and quality', async () => {
    const world = await watchedWorld();
    const caller = await world.dial('ivr', {
      codecs: ['PCMA'],
      headers: { 'X-Tags': 'tenant=acme; queue="Sales, EU"' },
    });
    await caller.send(`<playcollect id="menu" maxdigits="1">${PROMPT}</playcollect>`);
    await sleep(1500);
    await caller.phone.press('2');
    await caller.nextResponse();
    caller.phone.hum(400);
    const { reclength } = await caller.ask('<playrecord recurl="a.wav" duration="1000"/>');
    await caller.hangUp();

    const events = await world.events();
    expect(events).toMatchObject([
      { type: 'call.started', service: 'ivr', address: '127.0.0.1' },
      { type: 'request.started', request: 'playcollect', requestId: 'menu' },
      { type: 'prompt.fetched', url: 'ask.wav', code: 200 },
      { type: 'request.ended', requestId: 'menu', digits: '2', playDurationMs: 1000 },
      { type: 'request.started', request: 'playrecord' },
      { type: 'recording.saved', url: 'a.wav', bytes: Number(reclength), durationMs: 1000 },
      { type: 'request.ended', reason: 'max_duration' },
      { type: 'call.ended', cause: 'bye-received', codec: 'PCMA', encrypted: false },
    ]);
    const tags = { tenant: 'acme', queue: 'Sales, EU' };
    for (const [index, event] of events.entries()) {
      expect(event).toMatchObject({ sequence: index + 1, tags, callId: caller.session.callId });
    }
    expect(events[3].durationMs).toBeGreaterThan(1500);
    expect(events[7].durationMs).toBeGreaterThan(events[3].durationMs + 1000);
    expect(events[7].quality.packetsReceived).toBeGreaterThan(100);
    expect(JSON.stringify(events)).not.toMatch(/video/i);
  });

  test('video is told as it comes, changes and goes, and its quality at the end', async (context) => {
    needs(context, 'ffmpeg');
    const world = await watchedWorld();
    const phone = await dialVideo(world, 'ivr', { colour: 'red' });
    await phone.reinvite();
    await phone.reinvite({ direction: 'sendonly' });
    await phone.reinvite({ codec: 'VP8' });
    await sleep(1000);
    await phone.reinvite({ removed: true });
    await phone.caller.hangUp();

    const events = await world.events();
    expect(events.map(({ type, codec, direction }) => [type, codec, direction])).toEqual([
      ['call.started', undefined, undefined],
      ['video.changed', 'H264', 'sendrecv'],
      ['video.changed', 'H264', 'sendonly'],
      ['video.changed', 'VP8', 'sendonly'],
      ['video.changed', undefined, undefined],
      ['call.ended', 'PCMU', undefined],
    ]);
    const { videoCodec, quality } = events.at(-1);
    expect(videoCodec).toBe('VP8');
    expect(quality.video).toMatchObject({ codec: 'VP8', packetsSent: 0, packetsLost: 0 });
    expect(quality.video.packetsReceived).toBeGreaterThan(20);
  });

  test('a call that moves leaves one conference before it joins the next', async () => {
    const world = await watchedWorld({ tagHeader: 'P-Labels' });
    const control = await world.control('a');
    const caller = await world.dial('conf=a', { headers: { 'p-labels': 'vip', 'X-Tags': 'no' } });
    await caller.reinvite({ uri: world.uri('conf=b') });
    await caller.hangUp();
    await control.hangUp();

    const events = await world.events(2);
    const of = ({ session }) => events.filter(({ callId }) => callId === session.callId);
    expect(of(caller).map(({ type, conference }) => [type, conference])).toEqual([
      ['call.started', 'a'],
      ['conference.joined', 'a'],
      ['conference.left', 'a'],
      ['call.moved', 'b'],
      ['conference.joined', 'b'],
      ['conference.left', 'b'],
      ['call.ended', undefined],
    ]);
    expect(of(caller)[0].tags).toEqual({ vip: '' });
    expect(of(control)[1]).toMatchObject({ type: 'conference.joined', control: true });
    expect(of(control).at(-1)).not.toHaveProperty('codec');
  });

  test.for([
    ['nobody', {}, 488],
    ['annc;play=none.wav', {}, 404],
    ['ivr', { editSdp: (sdp) => sdp.replace('m=audio', 'm=video') }, 488],
  ])('an INVITE to %s that is refused ends with its status', async ([user, options, status]) => {
    const world = await watchedWorld();
    await expect(world.dial(user, options)).rejects.toMatchObject({ code: status });
    const events = await world.events();
    expect(events.at(-1)).toMatchObject({ type: 'call.refused', status });
    expect(events.map(({ type }) => type)).not.toContain('call.started');
  });

  test('a CANCEL is a refusal before the call starts, and its end after early media', async () => {
    const world = await watchedWorld();
    const { library } = world.server.context;
    const [fetching, playing] = [new AbortController(), new AbortController()];
    vi.spyOn(library, 'load').mockImplementationOnce(async (_, { signal }) => {
      fetching.abort();
      await once(signal, 'abort');
      throw signal.reason;
    });
    for (const { signal } of [fetching, playing]) {
      const options = { signal, onEarlyMedia: () => playing.abort() };
      await expect(world.dial('annc;play=ask.wav;early=yes', options)).rejects.toThrow();
    }
    expect(await world.events(2)).toMatchObject([
      { type: 'call.refused', status: 487 },
      { type: 'prompt.fetched' },
      { type: 'call.started', service: 'annc' },
      { type: 'call.ended', cause: 'cancelled' },
    ]);
  });

  test('a stopping server writes the end of each call, after its running request', async () => {
    const world = await watchedWorld();
    const caller = await world.dial();
    await caller.send(collect(4));
    await sleep(100);
    await world.server.close();
    expect(eventsIn(world.config.eventFile).slice(-2)).toMatchObject([
      { data: { request: 'playcollect', reason: 'stopped' } },
      { data: { cause: 'the server is stopping' } },
    ]);
  });

  test("a URL's password and query are in no event", async () => {
    const world = await watchedWorld({ fetchDeny: ['127.0.0.1'] });
    const caller = await world.dial();
    const url = 'http://ann:secret@127.0.0.1/a.wav?say=a secret';
    await caller.ask(`<play><prompt stoponerror="yes"><audio url="${url}"/></prompt></play>`);
    await caller.hangUp();
    const events = await world.events();
    expect(events[2]).toMatchObject({ url: 'http://127.0.0.1/a.wav', code: 403 });
    expect(events[3].error.context).toBe('http://127.0.0.1/a.wav');
    expect(JSON.stringify(events)).not.toContain('secret');
  });
});

describe('masked digits', () => {
  async function typingAhead() {
    const world = await watchedWorld();
    const { eventBus } = world.server.context;
    const keys = [];
    eventBus.subscribe((event) => event.type === 'key' && keys.push(event));
    const caller = await world.dial();
    await caller.send(collect(1));
    await caller.phone.press('1');
    await caller.nextResponse();
    await caller.phone.press('78');
    await caller.ask(`<play>${PROMPT}</play>`);
    return { world, eventBus, caller, shown: () => keys.map(({ key }) => key) };
  }

  test('keys typed ahead of a masking request are never shown', async () => {
    const { world, eventBus, caller, shown } = await typingAhead();
    expect(eventBus.masksDigits(caller.session.callId)).toBe(false);
    await caller.send(collect(3, 'maskdigits="yes" cleardigits="no"'));
    await caller.phone.press('9');
    expect(await caller.nextResponse()).toMatchObject({ digits: '789' });
    await caller.hangUp();

    const ended = (await world.events()).filter(({ type }) => type === 'request.ended');
    expect(ended.map(({ digits, masked }) => digits ?? masked)).toEqual(['1', undefined, true]);
    expect(shown()).toEqual(['1', undefined, undefined]);
    expect(eventBus.masksDigits(caller.session.callId)).toBe(true);
  });

  test('keys that nothing masked are shown once the call is over', async () => {
    const { world, caller, shown } = await typingAhead();
    await caller.hangUp();
    await world.events();
    expect(shown()).toEqual(['1', '7', '8']);
  });
});

describe('the view of live calls', () => {
  test('it shows the running request, and a call that is dropped gets BYE', async () => {
    const world = await watchedWorld();
    const { view } = world.server.callManager;
    const caller = await world.dial('ivr', { codecs: ['G722'] });
    await caller.send(collect(4, 'id="old"'));
    await caller.ask(collect(4, 'id="new"'));
    await sleep(100);
    const [call] = view.calls();
    expect(call).toMatchObject({ codec: 'G722', request: { id: 'new', phase: 'collect' } });
    expect(() => view.mute(call.id)).toThrow('not a participant');
    view.drop(call.id);
    expect(await caller.ended).toBe('bye-received');
    const cause = 'an operator dropped it';
    expect((await world.events()).at(-1)).toMatchObject({ subject: call.id, cause });
    expect(() => view.drop(call.id)).toThrow('no such call');
  });

  test('it tells whose picture each participant gets, or why none', async (context) => {
    needs(context, 'ffmpeg');
    const world = await watchedWorld();
    const { callManager } = world.server;
    const { engine } = world.server.context;
    const videos = async (selection) => {
      await sleep(300);
      const whole = { view: 'all', search: '', offset: 0, limit: 50, ...selection };
      const page = await livePage(callManager.view.calls(), whole, engine);
      const calls = JSON.parse(JSON.stringify(page)).groups.flatMap((group) => group.calls);
      for (const call of calls) expectToFit(call, { $ref: '#/components/schemas/LiveCall' });
      return calls.map(({ video }) => video);
    };
    const red = await dialVideo(world, 'conf=a', { colour: 'red' });
    red.refreshDelayMs = Infinity;
    await sleep(200);
    const viewer = await dialVideo(world, 'conf=a', { direction: 'recvonly' });
    await dialVideo(world, 'conf=a', { codec: 'VP8' });
    await dialVideo(world, 'ivr');
    await world.dial();
    expect(await videos()).toMatchObject([
      { codec: 'H264', width: 64, height: 48, camera: 'on', viewers: 0, screen: 'no-sender' },
      { direction: 'recvonly', camera: 'off', screen: 'waiting' },
      { codec: 'VP8', camera: 'stalled', screen: 'incompatible' },
      { screen: 'idle' },
      undefined,
    ]);
    expect(await videos({ search: 'video' })).toHaveLength(4);
    expect(await videos({ search: 'vp8' })).toHaveLength(1);

    red.paint('red');
    const [{ id, from }] = callManager.view.calls();
    const [shown] = await videos();
    expect(shown).toMatchObject({ viewers: 1, refreshRequestsSent: red.requests.length });
    expect(await videos({ offset: 1, limit: 1 })).toMatchObject([
      { screen: 'participant', watching: { id, from } },
    ]);

    callManager.view.mute(id);
    expect(await videos({ limit: 2 })).toMatchObject([
      { camera: 'hidden', viewers: 0 },
      { screen: 'no-sender' },
    ]);
    callManager.view.unmute(id);
    await red.reinvite({ direction: 'sendonly', audioDirection: 'sendonly' });
    await viewer.caller.ask('<configure_leg mixmode="parked"/>');
    expect(await videos({ limit: 2 })).toMatchObject([
      { camera: 'held', screen: 'off' },
      { screen: 'parked' },
    ]);
  });

  test('a private coach who is muted and unmuted stays private', async () => {
    const world = await watchedWorld();
    const { view } = world.server.callManager;
    const coach = await world.dial('conf=a', { mscml: '<configure_leg mixmode="private"/>' });
    await coach.nextResponse();
    const [{ id }] = view.calls();
    expect(view.conferences()).toMatchObject([{ id: 'a', participants: 1, controlled: false }]);
    for (const action of ['mute', 'mute', 'unmute']) view[action](id);
    expect(view.call(id).mode).toBe('private');
    await coach.ask('<configure_leg mixmode="parked"/>');
    expect(() => view.mute(id)).toThrow('parked');
    await coach.hangUp();
    const moderated = (await world.events()).filter(({ type }) => type === 'conference.moderated');
    expect(moderated.map(({ mode }) => mode)).toEqual(['mute', 'private']);
  });
});

test('the manual lists each type, and its example of version 1 is valid', () => {
  const manual = readFileSync(new URL('../../docs/reference/events.md', import.meta.url), 'utf8');
  const listed = [...manual.matchAll(/^\| `(\w+\.\w+)`/gm)].map(([, type]) => type);
  expect(listed).toEqual(Object.keys(EVENT_SCHEMA.definitions));
  const example = validated(JSON.parse(/```json\n(.*?)```/s.exec(manual)[1]));
  expect(() => validated({ ...example, type: 'mscmld.call.ended' })).toThrow();
});
