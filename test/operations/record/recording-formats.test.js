import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { amplitudeAt, samplesOf, tone } from '../../harness/audio.js';
import { needs, outputOf } from '../../harness/tools.js';
import { virtualWorld } from '../../harness/world.js';

const near = (wanted, within) =>
  expect.toSatisfy((value) => Math.abs(value - wanted) <= within, `${wanted} ± ${within}`);

/** The most of a tone that any 40 ms hold. */
function peakAt(pcm, hz) {
  const starts = Array.from({ length: pcm.length / 160 - 1 }, (_, i) => 160 * i);
  return Math.max(...starts.map((at) => amplitudeAt(pcm.subarray(at, at + 320), hz)));
}

test.for(['a.aiff', 'a.flac', 'a.m4a', 'a.mkv', 'a.ogg', 'a.opus'])(
  '%s loses its stop key and final silence, outlasts a silent caller, and plays back',
  async (name, context) => {
    needs(context, 'ffmpeg');
    const world = await virtualWorld();
    const caller = await world.dial('ivr');
    const path = join(world.recordDir, name);
    const record = (more) => `<playrecord recurl="${name}" beep="no" ${more}/>`;

    await caller.send(record('recstopmask="#"'));
    await caller.phone.say(tone(400, 600));
    await caller.phone.press('#', { as: 'tone' });
    const first = await caller.nextResponse();
    expect(first).toMatchObject({ reason: 'digit', reclength: String(statSync(path).size) });

    await caller.send(record('mode="append" endsilence="700"'));
    await caller.phone.say(tone(600, 600));
    const second = await caller.nextResponse();
    expect(second).toMatchObject({
      reason: 'end_silence',
      recduration: near(600, 100),
      reclength: String(statSync(path).size),
    });

    const before = readFileSync(path);
    const silent = await caller.ask(record('initsilence="600"'));
    expect(silent).toMatchObject({ reason: 'init_silence', reclength: '0' });
    expect([readdirSync(world.recordDir), readFileSync(path)]).toEqual([[name], before]);

    const pcm = samplesOf(await outputOf('ffmpeg', ['-i', path, '-ar', 8000, '-f', 's16le', '-']));
    const lengthMs = Number(first.recduration) + Number(second.recduration);
    expect([pcm.length / 8, peakAt(pcm, 1477)]).toEqual([near(lengthMs + 100, 100), near(0, 400)]);
    const levelAt = (ms, hz) => amplitudeAt(pcm.subarray(8 * ms, 8 * ms + 800), hz);
    expect([levelAt(400, 400), levelAt(lengthMs - 200, 600)]).toEqual(
      Array(2).fill(near(6000, 700)),
    );

    const played = await caller.ask(
      `<play><prompt stoponerror="yes"><audio url="${name}"/></prompt></play>`,
    );
    expect(played).toMatchObject({ reason: 'EOF', playduration: near(pcm.length / 8, 70) });
  },
);
