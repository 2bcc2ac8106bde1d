// Video through the client library, the scripted caller and `mscmld call`.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
// These five are loaded ahead, since virtual time doesn't wait for an import.
import '../../src/cli/call/call.js';
import '../../src/cli/call/plan.js';
import '../../src/content/prompts/tracks/decode-container.js';
import '../../src/apps/testing/video/movie-files.js';
import '../../src/apps/testing/video/video-stream.js';
import { SipClient } from '../../src/apps/client/client.js';
import { inactiveAnswer, textOf, bodiesOf } from '../../src/apps/client/sdp.js';
import { videoOf } from '../../src/apps/client/video.js';
import { videoContainerForName } from '../../src/content/containers/movie/stored-movie.js';
import { sdpBody, sdpIn } from '../../src/services/call/bodies.js';
import { MEDIA_CONTROL_TYPE, SDP_TYPE } from '../../src/sip/body-types.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { packageFile } from '../../src/support/package-files.js';
import { Caller } from '../../src/apps/testing/caller.js';
import { dial } from '../../src/apps/testing/index.js';
import { Phone } from '../../src/apps/testing/phone.js';
import { readClip, videoIn } from '../../src/apps/testing/sound-files.js';
import { amplitudeAt, samplesOf } from '../harness/audio.js';
import { runCommand } from '../harness/command.js';
import { needs } from '../harness/tools.js';
import { dialVideo, storiesOf } from '../harness/video-phone.js';
import { colourName } from '../harness/video.js';
import { sleep } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

const FAST_UPDATE = {
  type: MEDIA_CONTROL_TYPE,
  content: Buffer.from(
    '<media_control><vc_primitive><to_encoder><picture_fast_update/></to_encoder></vc_primitive></media_control>',
  ),
};
// Each has one keyframe, at its start. The MP4 is in the High profile, with B-frames.
const FILMS = {
  'red.mp4': 'color=red:64x48:r=10:d=6 -c:v libx264 -g 999 -pix_fmt yuv420p',
  'blue.webm': 'color=blue:64x48:r=10:d=1 -c:v libvpx',
  'green.3gp': 'color=green:128x96:r=10:d=1 -c:v h263',
};
const SOUND = packageFile('media/prompts/goodbye.wav');
const studio = mkdtempSync(join(tmpdir(), 'mscmld-'));
const film = (name) => join(studio, name);
const tracks = {};

beforeEach(async (context) => {
  needs(context, 'ffmpeg');
  if (Object.keys(tracks).length > 0) return;
  for (const [name, recipe] of Object.entries(FILMS)) {
    const args = `-v error -y -f lavfi -i ${recipe}`.split(' ');
    execFileSync('ffmpeg', [...args, film(name)]);
    tracks[name] = await readClip(film(name), videoIn);
    (await videoContainerForName(name).audio.createEncoder()).close();
  }
});
afterAll(() => rmSync(studio, { recursive: true }));

/** What ffmpeg finds in a movie, which it must decode without complaint. */
function contentsOf(path) {
  const pixels = '-an -vsync passthrough -vf scale=1:1,format=rgb24 -f rawvideo -'.split(' ');
  const sound = ['-vn', '-ar', '8000', '-f', 's16le', `${path}.pcm`];
  const { stdout, stderr } = spawnSync('ffmpeg', ['-v', 'error', '-i', path, ...pixels, ...sound]);
  expect(stderr.toString()).toBe('');
  const frames = stdout.length / 3;
  const colours = Array.from({ length: frames }, (_, i) => [...stdout.subarray(3 * i, 3 * i + 3)]);
  const pcm = samplesOf(readFileSync(`${path}.pcm`));
  return { frames, colours: [...new Set(colours.map(colourName))], pcm };
}

/** An application that answers each caller into the conference dialled, or else into the IVR. */
async function application(world, mediaServer = `sip:127.0.0.1:${world.server.sipPort}`) {
  const { network, callers } = world;
  const answers = [];
  const onCall = ({ user, answer }) =>
    answers.push(answer(user === 'ivr' ? {} : { conference: user }));
  const client = await SipClient.start({ mediaServer, onCall }, network);
  onTestFinished(() => client.close());
  const dialApplication = async (user, options) => {
    callers.push(await Caller.dial(client.uri(user), { network, ...options }));
    return callers.at(-1);
  };
  const front = { network, callers, dial: dialApplication };
  return { client, front, lastCall: () => answers.at(-1) };
}

async function scripted(world, user, options) {
  const caller = await dial(world.uri(user), { network: world.network, ...options });
  world.callers.push(caller);
  return caller;
}

describe('a bridged call', () => {
  const both = (codec) => ({ codec, fromCaller: true, toCaller: true });

  test('keeps its video through moves, and its request for a keyframe is passed on', async () => {
    const { front, lastCall, client } = await application(await virtualWorld());
    const conference = await client.openConference('room', { reservedTalkers: 5 });
    const ann = await dialVideo(front, 'room', { colour: 'red' });
    ann.caller.phone.hum(500);
    const bob = await dialVideo(front, 'ivr', { colour: 'blue' });
    const call = await lastCall();
    for (const destination of [{ conference: conference.id }, {}, { conference: conference.id }]) {
      await call.moveTo(destination);
      await sleep(200);
      const before = bob.frames.length;
      await sleep(1500);
      expect(bob.frames.length > before).toBe('conference' in destination);
      expect(call.video).toEqual(both('H264'));
    }
    const before = ann.requests.length;
    await bob.caller.session.info([FAST_UPDATE]);
    await sleep(200);
    expect(ann.requests.length).toBe(before + 1);
    expect(storiesOf(bob)).toEqual(['red']);
    await call.hangUp();
    expect(call.video).toBeUndefined();
  });

  test('tells of video that is added, held, changed and removed', async () => {
    const { front, lastCall } = await application(await virtualWorld());
    const phone = await dialVideo(front, 'ivr', { removed: true });
    const call = await lastCall();
    expect(call.video).toBeUndefined();
    for (const [change, video] of [
      [{ removed: false }, both('H264')],
      [{ direction: 'sendonly' }, { ...both('H264'), toCaller: false }],
      [{ direction: 'recvonly' }, { ...both('H264'), fromCaller: false }],
      [{ direction: 'sendrecv', codec: 'H263' }, both('H263')],
      [{ removed: true }, undefined],
    ]) {
      await phone.reinvite(change);
      expect(call.video).toEqual(video);
      expect(sdpIn(phone.caller.answer.bodies)).toBe(call.sdp);
    }
  });

  test('with a late offer and SRTP is recorded, and sees itself after a move', async () => {
    const world = await virtualWorld({ offerVideo: true, srtp: 'required' });
    const { front, lastCall } = await application(world);
    const video = tracks['blue.webm'];
    const { phone } = await front.dial('ivr', { video, lateOffer: true, srtp: 'required' });
    const call = await lastCall();
    expect(call.video).toEqual(both('VP8'));
    phone.hum(500);
    await call.moveTo({ conference: 'room' });
    await call.moveTo({});
    expect(call.video).toEqual(both('VP8'));
    await call.playRecord({ url: 'm.webm', durationMs: 2000 });
    expect(contentsOf(join(world.recordDir, 'm.webm')).colours).toEqual(['blue']);
    await call.play('file://m.webm');
    expect(phone.video.received.seen.frames).toBeGreaterThan(15);
  });

  test("is passed another server's request for a keyframe", async () => {
    const world = await virtualWorld();
    const { network } = world;
    const screen = await Phone.open({ network, video: ['H264'] });
    let session;
    const invite = (invitation) => {
      session = invitation.accept([sdpBody(screen.answer(sdpIn(invitation.bodies)))], {});
    };
    const options = { host: '127.0.0.1', port: 0, accept: [SDP_TYPE], network };
    const server = await UserAgent.start({ ...options, handler: { invite } });
    onTestFinished(() => Promise.all([server.close(), screen.close()]));
    const { front } = await application(world, `sip:127.0.0.1:${server.port}`);
    await front.dial('ivr', { video: tracks['red.mp4'] });
    const keyframes = () => screen.video.received.frames.filter(({ keyframe }) => keyframe).length;
    await screen.video.watch(10);
    const before = keyframes();
    await session.info([FAST_UPDATE]);
    await screen.video.watch(10);
    expect(keyframes()).toBe(before + 1);
  });

  const side = (...lines) => ({ sdp: bodiesOf(['v=0', ...lines].join('\r\n')) });
  const MAPS = ['a=rtpmap:96 VP8/90000', 'a=rtpmap:97 h264/90000'];

  test.for([
    ['the answer picks', ['m=video 2 RTP/AVP 96 97', ...MAPS], ['m=video 2 RTP/AVP 97 96'], 'H264'],
    ['a static type', ['m=video 2 RTP/AVP 31 34'], ['m=video 2 RTP/AVP 34'], 'H263'],
    [
      'a second stream',
      ['m=video 2 RTP/AVP 34', 'm=video 4 RTP/AVP 96', ...MAPS],
      ['m=video 0 RTP/AVP 34', 'm=video 2 RTP/AVP 96'],
      'VP8',
    ],
    ['a line left out', ['m=video 2 RTP/AVP 34'], [], undefined],
    ['broken SDP', ['m=video 2 RTP/AVP 34'], ['m=video'], undefined],
  ])('finds its codec with %s', ([, offered, answered, codec]) => {
    const [offer, answer] = [side(...offered), side(...answered)];
    const bridge = { active: true, answerer: answer };
    expect(videoOf({ ...bridge, caller: offer, server: answer })?.codec).toBe(codec);
    expect(videoOf({ ...bridge, caller: answer, server: offer })?.codec).toBe(codec);
  });

  test('with no media answers each m-line in its place', () => {
    const { sdp } = side('m=video 2 RTP/AVP 96', 'm=audio 0 RTP/AVP 8', 'm=audio 4 RTP/AVP 0');
    expect(textOf(inactiveAnswer(sdp)).match(/^m=\w+ \d+/gm)).toEqual([
      'm=video 0',
      'm=audio 0',
      'm=audio 9',
    ]);
  });
});

describe('a scripted caller', () => {
  test.for([
    ['red.mp4', { codec: 'H264', width: 64, height: 48 }, {}],
    ['blue.webm', { codec: 'VP8', width: 64, height: 48 }, { srtp: 'required' }],
    ['green.3gp', { codec: 'H263', width: 128, height: 96 }, { codecs: ['G722'] }],
  ])('shows %s to one who joins late, and that one saves it', async ([name, picture, options]) => {
    const world = await virtualWorld();
    const ann = await scripted(world, 'conf=a', { video: film(name), ...options });
    ann.hum(500);
    await sleep(1500);
    const bob = await scripted(world, 'conf=a', { video: film(name), ...options });
    expect([bob.videoCodec, bob.seen()]).toEqual([picture.codec, undefined]);
    const startMs = performance.now();
    expect(await bob.watch(30)).toMatchObject(picture);
    expect(bob.seen().frames).toBeGreaterThanOrEqual(30);
    expect(Math.abs(performance.now() - startMs - 3000)).toBeLessThan(400);
    await bob.hangUp();
    const path = join(world.directory, name);
    await bob.saveSeen(path);
    const { frames, colours, pcm } = contentsOf(path);
    expect([frames, colours]).toEqual([bob.seen().frames, [name.split('.')[0]]]);
    expect(Math.abs(pcm.length / 8 - 3000)).toBeLessThan(500);
    expect(amplitudeAt(pcm.subarray(8000, 10_000), 500)).toBeGreaterThan(3000);
    await expect(bob.saveSeen(`${path}.wav`)).rejects.toThrow(/video needs a name that ends in/);
  });

  test('stops watching when the call ends, or has no video', async () => {
    const world = await virtualWorld({ videoCodecs: ['VP8'] });
    world.prompt('a.webm', readFileSync(film('blue.webm')));
    const viewer = await scripted(world, 'annc;play=a.webm', { video: ['H264', 'VP8'] });
    expect(await viewer.watch(1000)).toMatchObject({ codec: 'VP8', frames: 10 });
    const declined = await scripted(world, 'ivr', { video: ['H264'] });
    expect([declined.videoCodec, await declined.watch(1)]).toEqual([undefined, undefined]);
  });

  test('says what is wrong with its video', async () => {
    const call = (video) => dial('sip:ivr@127.0.0.1:9', { video });
    await expect(call(['VP9'])).rejects.toThrow('a list from H264, VP8, H263');
    await expect(call(SOUND)).rejects.toThrow('goodbye.wav has no video');
  });
});

describe('mscmld call', () => {
  test('records its video, gets it back, and saves it', async () => {
    const world = await virtualWorld();
    const path = join(world.directory, 'seen.webm');
    const steps = ['--record', 'm.webm', '--wait', '3s', '--say', SOUND, '--press', '#'];
    const flags = ['--video', film('blue.webm'), '--save', path];
    const args = ['call', world.uri('ivr'), ...steps, '--play', 'file://m.webm', ...flags];
    const { code, stdout, stderr } = await runCommand(args, world);
    expect([code, stderr]).toEqual([0, '']);
    const [, got] = /Video: sent \d\d frames, and got (\d\d) of VP8 at 64x48/.exec(stdout);
    expect(contentsOf(path)).toMatchObject({ frames: Number(got), colours: ['blue'] });
    expect(readdirSync(world.directory).filter((name) => name.endsWith('.part'))).toEqual([]);
  });

  test.for([
    [['--video-codecs', 'vp8'], 'a=recvonly'],
    [['--video-codecs', 'h.263'], 'Video: the server declined it'],
    [['--video', film('red.mp4')], 'profile-level-id=64001f'],
    [['--video', film('red.mp4'), '--late-offer'], 'sent 0 frames (the file is beyond'],
  ])('reports what became of its video, case %#', async ([flags, words]) => {
    const world = await virtualWorld({ videoCodecs: ['H264', 'VP8'], offerVideo: true });
    const run = await runCommand(['call', world.uri('ivr'), '--wait', '1s', '-v', ...flags], world);
    expect([run.code, run.stdout]).toEqual([0, expect.stringContaining(words)]);
  });

  test.for([
    [['--video', SOUND], 'goodbye.wav has no video'],
    [['--video', 'missing.mp4'], "--video can't read missing.mp4"],
    [['--video', 'a.mp4', '--video-codecs', 'VP8'], "can't go with"],
    [['--video-codecs', 'VP9'], 'not "VP9"'],
    [
      ['--video-codecs', 'H264,VP8', '--save', 'a.mp4'],
      'VP8 video needs a name that ends in .webm',
    ],
  ])('refuses wrong usage, case %#', async ([flags, words]) => {
    const { code, stdout, stderr } = await runCommand(['call', 'sip:ivr@127.0.0.1:9', ...flags]);
    expect([code, stdout, stderr]).toEqual([2, '', expect.stringContaining(words)]);
  });
});
