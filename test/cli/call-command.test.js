import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
// Loaded ahead, since virtual time doesn't wait for an import.
import '../../src/cli/call/call.js';
import '../../src/cli/call/plan.js';
import { mscmlBody, sdpBody, sdpIn } from '../../src/services/call/bodies.js';
import { SDP_TYPE } from '../../src/sip/body-types.js';
import { UserAgent } from '../../src/sip/user-agent.js';
import { Phone } from '../../src/apps/testing/phone.js';
import { amplitudeAt, samplesOf, tone } from '../harness/audio.js';
import { runCommand, startCommand } from '../harness/command.js';
import { needs, outputOf } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { virtualWorld } from '../harness/world.js';

async function setUp(settings) {
  const world = await virtualWorld(settings);
  world.prompt('tone.wav', tone(440, 1000));
  const call = (user, ...flags) => runCommand(['call', world.uri(user), ...flags], world);
  return { world, call, wav: join(world.directory, 'heard.wav') };
}

const saved = (path) => samplesOf(readFileSync(path).subarray(44));
const reasons = (stdout) => [...stdout.matchAll(/reason="(\w+)"/g)].map(([, reason]) => reason);
const rungs = (stdout) => stdout.match(/(->|<-) \w+/g);

/** Another server, which answers each INFO with `reply(session)`. */
async function otherServer({ network }, reply) {
  const phone = await Phone.open({ network });
  const invite = (invitation) => {
    const session = invitation.accept([sdpBody(phone.answer(sdpIn(invitation.bodies)))], {
      info: (request) => (request.accept(), reply(session)),
    });
  };
  const accept = [SDP_TYPE, mscmlBody('').type];
  const agent = await UserAgent.start({
    host: '127.0.0.1',
    port: 0,
    accept,
    network,
    handler: { invite },
  });
  onTestFinished(() => Promise.all([agent.close(), phone.close()]));
  return `sip:ivr@127.0.0.1:${agent.port}`;
}

test.for(['event', 'tone'])('keys are pressed as %ss while a request runs', async (form) => {
  const { call } = await setUp();
  const steps = ['--prompt', 'tone.wav', '--collect', '--wait', '300ms', '--press', '12 a#'];
  const { code, stdout, stderr } = await call('ivr', ...steps, '--keys-as', form);
  expect([code, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/<- INFO <response .*digits="12A" playduration="3\d\d"/);
  expect(rungs(stdout).join()).toBe(
    '-> INVITE,<- 200,-> ACK,-> INFO,<- 200,-> RTP,<- INFO,-> 200,-> BYE,<- 200',
  );
});

test('requests take turns, unless one is sent now', async () => {
  const { call } = await setUp();
  const steps = ['--play', 'tone.wav', '--play', 'tone.wav', '--send-now', '<stop/>'];
  const { code, stdout } = await call('ivr', ...steps, '--collect', '--wait', '--press', '1');
  expect(code).toBe(0);
  expect(reasons(stdout)).toEqual(['EOF', 'stopped', 'timeout']);
  expect(stdout).toContain('digits=""');
});

test.for([
  ['pcma', 8000],
  ['G.722', 16000],
])('what is said in %s is recorded, played back and saved', async ([codec, rate], context) => {
  needs(context, 'sox');
  const { world, call, wav } = await setUp();
  const words = world.prompt('words.wav', tone(1000, 2000));
  const steps = ['--record', 'a&"b.wav', '--wait', '1s', '--say', words, '--press', '#'];
  const run = await call('ivr', ...steps, '--play', 'a&"b.wav', '--codecs', codec, '--save', wav);
  expect(run).toMatchObject({ code: 0, stderr: '' });
  expect(existsSync(join(world.recordDir, 'a&"b.wav'))).toBe(true);
  expect(Number(await outputOf('sox', ['--i', '-r', wav]))).toBe(rate);
  const heard = samplesOf(await outputOf('sox', [wav, '-t', 's16', '-']));
  expect(amplitudeAt(heard.subarray(-1.5 * rate, -rate), 1000, rate)).toBeGreaterThan(5000);
});

test('a file in UTF-16 is sent with its text intact', async () => {
  const { world, call } = await setUp();
  const file = join(world.directory, 'stop.xml');
  writeFileSync(
    file,
    '\ufeff<?xml version="1.0" encoding="UTF-16"?>\r\n<stop id="é€"/>',
    'utf16le',
  );
  expect((await call('ivr', '--send', file)).stdout).toContain('request="stop" id="é€"');
});

test('MSCML in the INVITE makes a conference, or fails the call', async () => {
  const { call } = await setUp();
  const open = (talkers) => [
    ...['--invite-mscml', `<configure_conference reservedtalkers="${talkers}"/>`],
    ...['--late-offer', '--wait', '1s'],
  ];
  const good = await call('conf=a', ...open(2));
  expect(good.code).toBe(0);
  expect(good.stdout).toMatch(/<- 200 OK .*<response request="configure_conference" code="200"/);
  const bad = await call('conf=b', ...open('many'));
  expect(bad.code).toBe(1);
  expect(bad.stderr).toContain('<configure_conference> failed: 400');
});

test('an announcement lasts until the server hangs up', async () => {
  const { call, wav } = await setUp();
  const { code, stdout } = await call('annc;play=tone.wav;repeat=3', '--press', '1', '--save', wav);
  expect(code).toBe(0);
  expect(rungs(stdout).slice(-2)).toEqual(['<- BYE', '-> 200']);
  expect(saved(wav).length).toBeGreaterThanOrEqual(3 * 8000);
});

test('an announcement that is never answered succeeds, and is saved', async () => {
  const { call, wav } = await setUp();
  expect((await call('annc;play=tone.wav;early=yes', '--save', wav)).code).toBe(0);
  expect(amplitudeAt(saved(wav).subarray(2000, 6000), 440)).toBeGreaterThan(5000);
});

test.for([[[]], [['--verbose']]])(
  'masked digits and secrets are hidden with %j',
  async ([more]) => {
    const { call } = await setUp();
    const keypress =
      '<configure_leg><subscribe><events><keypress report="standard"/></events></subscribe></configure_leg>';
    const { code, stdout } = await call(
      'ivr;x=http://ann:sesame@localhost/',
      ...[
        '--header',
        'Authorization: Digest response="sesame"',
        '--send',
        keypress,
        '--press',
        'AB',
      ],
      ...['--send', '<playcollect maskdigits="yes"/>', '--press', 'CD#', ...more],
    );
    expect(code).toBe(0);
    expect(stdout).toContain('digits="(hidden)"');
    expect(stdout).toContain('digit="(hidden)"');
    expect(stdout).not.toMatch(/sesame|digits?="[^(]*[A-D]"|keys [A-D]/);
    expect(stdout.includes('Authorization: (hidden)')).toBe(more.length > 0);
  },
);

test.for([
  ['nobody', [], 'The call failed: 488'],
  ['annc;play=missing.wav', [], 'The call failed: 404'],
  ['ivr', ['--play', 'missing.wav'], 'no such file (404 for missing.wav)'],
  ['ivr', ['--send', '<dance/>'], 'The request failed: 400'],
  ['ivr', ['--send', '<play/>', '--wait', '1h'], '<play> failed: 400 <play> needs a prompturl'],
  ['annc;play=tone.wav', ['--wait', 'bye', '--press', '1'], 'ended before the last step'],
])('a call to %s with %j fails', async ([user, steps, cause]) => {
  const { call } = await setUp();
  const { code, stderr } = await call(user, ...steps);
  expect(code).toBe(1);
  expect(stderr).toContain(cause);
});

test.for(['127.0.0.1:9', '127.0.0.1:9;transport=tcp', 'nowhere.localhost'])(
  'no server at %s leaves an earlier file alone',
  async (place) => {
    const { world, wav } = await setUp();
    writeFileSync(wav, 'earlier');
    const { code, stderr } = await runCommand(['call', `sip:ivr@${place}`, '--save', wav], world);
    expect(code).toBe(3);
    expect(stderr).toContain(place.split(';')[0]);
    expect(readFileSync(wav, 'utf8')).toBe('earlier');
  },
);

test('the time limit hangs up, and saves', async () => {
  const { call, wav } = await setUp();
  const run = await call('annc;play=tone.wav;repeat=forever', '--timeout', '8s', '--save', wav);
  expect(run.code).toBe(4);
  expect(run.stdout).toContain('-> BYE');
  expect(saved(wav).length / 8000).toBeCloseTo(8, 0);
});

test('Ctrl-C during a request hangs up, and saves', async () => {
  const { world, wav } = await setUp();
  const steps = ['--play', 'tone.wav', '--send', '<playcollect firstdigittimer="infinite"/>'];
  const command = startCommand(['call', world.uri('ivr'), ...steps, '--save', wav], world);
  await eventually(() => expect(command.stdout).toContain('<playcollect'));
  command.interrupt();
  expect(await command.exited).toBe(130);
  expect(command.stdout).toContain('-> BYE');
  expect(amplitudeAt(saved(wav).subarray(2000, 6000), 440)).toBeGreaterThan(5000);
});

test("another server's escape sequences don't reach the terminal", async () => {
  const { world } = await setUp();
  const response = `<response request='play' code='500' text='&#27;[2J\x9b1m\u202e'/>`;
  const body = mscmlBody(`<MediaServerControl>${response}</MediaServerControl>`);
  const uri = await otherServer(world, (session) => session.info([body]));
  for (const more of [[], ['-v']]) {
    const { code, stdout, stderr } = await runCommand(['call', uri, '--play', 'a', ...more], world);
    expect(code).toBe(1);
    expect(stderr).toContain('500 \\u001b[2J\\u009b1m\\u202e');
    expect(stdout + stderr).toMatch(/^[ -~\n]+$/);
  }
});

test('a server that hangs up in place of a response fails the call', async () => {
  const { world } = await setUp();
  const uri = await otherServer(world, (session) => session.bye());
  const { code, stderr } = await runCommand(['call', uri, '--collect'], world);
  expect(code).toBe(1);
  expect(stderr).toContain('No MSCML response came');
});

test('a server that wants a password and SRTP gets both, and neither is printed', async () => {
  const { world, call, wav } = await setUp({ user: ['ann:open:sesame'], srtp: 'required' });
  const file = join(world.directory, 'password');
  writeFileSync(file, '\ufeffopen:sesame\r\n');
  const flags = ['--srtp', 'required', '--play', 'tone.wav', '--save', wav, '-v'];
  const { code, stdout } = await call('ivr', '--user', 'ann', '--password-file', file, ...flags);
  expect(code).toBe(0);
  expect(new Set(stdout.match(/(inline|Authorization): ?\S+/g))).toEqual(
    new Set(['inline:(hidden)', 'Authorization: (hidden)']),
  );
  expect(amplitudeAt(saved(wav).subarray(2000, 6000), 440)).toBeGreaterThan(5000);
  expect((await call('ivr', '--user', 'ann:open:sesame', ...flags)).code).toBe(0);
  expect((await call('ivr', '--user', 'ann:open', ...flags)).code).toBe(1);
});
