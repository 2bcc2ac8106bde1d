// The built command against ffmpeg and baresip. Bounds on delay and lip sync are tested on virtual time.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { amplitudeAt, samplesOf } from '../harness/audio.js';
import { baresip } from '../harness/baresip.js';
import { ffmpegPhone, PICTURE_SIZE } from '../harness/ffmpeg-phone.js';
import { launch, start } from '../harness/launch.js';
import { needs, outputOf, scratchDirectory } from '../harness/tools.js';
import { colourName } from '../harness/video.js';
import { eventually } from '../harness/virtual-time.js';

// No call-progress tone, which a room would keep out of its mix.
const HZ = 890;

/** Waits until the newest pictures, more than a keyframe alone, are all of one colour. */
function sees(phone, colour) {
  const from = phone.colours.length;
  return eventually(() => {
    const newest = phone.colours.slice(from).slice(-3);
    expect(newest, `${phone.name} ${phone.errors}`).toEqual([colour, colour, colour]);
  });
}

function expectFlawless(phone, colours) {
  expect(phone.errors, phone.name).toBe('');
  expect(phone.streams, phone.name).toHaveLength(1);
  expect(new Set(phone.colours), phone.name).toEqual(new Set(colours));
}

/** Lets all run to their end before it throws, so that none starts a process after the test. */
async function together(...works) {
  for (const { reason } of await Promise.allSettled(works)) if (reason) throw reason;
}

async function speakInTurn(uri, format, colours, srtp) {
  const viewer = await ffmpegPhone(uri, format, srtp);
  await viewer.watch();
  const talkers = [];
  for (const colour of colours) {
    const phone = await ffmpegPhone(uri, format, srtp);
    phone.film(colour);
    talkers.unshift({ phone, colour });
  }
  // Until someone speaks, the first to join is shown. So that one speaks last.
  await sees(viewer, colours[0]);
  for (const { phone, colour } of talkers) {
    const hush = phone.hum(HZ);
    await sees(viewer, colour);
    hush();
  }
  expectFlawless(viewer, colours);
}

test('ffmpeg senders who speak in turn are seen in turn, in each format and over SRTP', async (context) => {
  needs(context, 'ffmpeg');
  const { uri } = await launch(['--srtp', 'optional']);
  await together(
    speakInTurn(uri('conf=a'), 'H.264', ['red', 'green', 'blue'], true),
    speakInTurn(uri('conf=b'), 'H.264 mode 0', ['red', 'green']),
    speakInTurn(uri('conf=c'), 'VP8', ['blue', 'yellow']),
    speakInTurn(uri('conf=d'), 'H.263', ['cyan', 'magenta']),
  );
});

async function decoded(path, output) {
  const run = start('ffmpeg', ['-v', 'error', '-i', path, ...output.split(' '), '-']);
  run.child.stdout.setEncoding('latin1');
  expect({ code: await run.exited, errors: run.stderr }).toEqual({ code: 0, errors: '' });
  return Buffer.from(run.stdout, 'latin1');
}

async function coloursIn(path) {
  const pixels = await decoded(path, '-vf scale=1:1:flags=area,format=rgb24 -f rawvideo');
  const colourAt = (_, i) => colourName(pixels.subarray(3 * i));
  return new Set(Array.from({ length: pixels.length / 3 }, colourAt));
}

/** In any 20 ms, since a starved sender leaves gaps. */
async function loudestToneIn(path) {
  const pcm = samplesOf(await decoded(path, '-ar 8000 -f s16le'));
  const toneAt = (_, i) => amplitudeAt(pcm.subarray(160 * i, 160 * (i + 1)), HZ, 8000);
  return Math.max(...Array.from({ length: pcm.length / 160 }, toneAt));
}

async function recordAndPlay(uri, format, directory, file, tracks) {
  const phone = await ffmpegPhone(uri, format);
  const { caller } = phone;
  phone.film('blue');
  phone.hum(HZ);
  await phone.watch();
  const path = join(directory, file);
  // On a busy machine, a recording may be over before the senders have started.
  await eventually(async () => {
    const take = `<playrecord recurl="${file}" beep="no" duration="2s"/>`;
    expect(await caller.ask(take, 60_000)).toMatchObject({ code: '200' });
    const probe = ['-show_entries', 'stream=codec_name', '-of', 'csv=p=0', path];
    expect(
      String(await outputOf('ffprobe', probe))
        .trim()
        .split('\n')
        .sort(),
    ).toEqual(tracks);
    expect(await loudestToneIn(path)).toBeGreaterThan(3000);
  });
  expect(await coloursIn(path)).toEqual(new Set(['blue']));
  await caller.send(`<play><prompt repeat="infinite"><audio url="${file}"/></prompt></play>`);
  await sees(phone, 'blue');
  expectFlawless(phone, ['blue']);
}

test('an ffmpeg sender is recorded with both tracks, and gets the recording played back', async (context) => {
  needs(context, 'ffmpeg');
  const directory = scratchDirectory();
  const { uri } = await launch(['--record-dir', directory]);
  await together(
    recordAndPlay(uri('ivr'), 'H.264', directory, 'take.mp4', ['aac', 'h264']),
    recordAndPlay(uri('ivr'), 'VP8', directory, 'take.webm', ['opus', 'vp8']),
  );
});

test('baresip decodes the VP8 that it gets from a room, and what it sends is seen', async (context) => {
  needs(context, 'ffmpeg');
  const server = await launch();
  // Its screen is its camera, so the colour comes back only if both directions work.
  const softphone = baresip(context, server.uri('conf=studio'), {
    hz: HZ,
    modules: ['vp8', 'vidbridge'],
    config: [
      'video_source vidbridge,mirror',
      'video_display vidbridge,mirror',
      `video_size ${PICTURE_SIZE}`,
    ],
  });
  const phone = await ffmpegPhone(server.uri('conf=studio'), 'VP8');
  await phone.watch();
  phone.film('magenta');
  await sees(phone, 'magenta');
  expectFlawless(phone, ['magenta']);
  await softphone.hangUp();
});
