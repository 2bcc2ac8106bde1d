import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { Unplayable } from '../../../src/content/unplayable.js';
import { decodeClip } from '../../../src/content/prompts/formats/decode.js';
import { bytesOf, rms, samplesOf, tone, wavFile } from '../../harness/audio.js';
import { runCommand } from '../../harness/command.js';
import { SPEECH_SAMPLES, decode, likeness, speech, speechFile } from '../../harness/sound-tools.js';
import { needs, outputOf, propertyRuns } from '../../harness/tools.js';

async function ffmpegsReading(context, path, rate = 8000) {
  needs(context, 'ffmpeg');
  const args = ['-v', 'error', '-i', path, '-ac', 1, '-ar', rate, '-f', 's16le', '-'];
  return samplesOf(await outputOf('ffmpeg', args));
}

function expectSame(pcm, expected) {
  expect(pcm.length).toBe(expected.length);
  expect(pcm.findIndex((sample, i) => sample !== expected[i])).toBe(-1);
}

describe('files that sox and ffmpeg write', () => {
  test.for([
    ['a.flac', 'sox -b 16'],
    ['a.flac', 'ffmpeg -frame_size 16 -f flac -'],
    ['a.oga', 'ffmpeg -c:a flac'],
    ['a.mka', 'ffmpeg -c:a flac'],
    ['a.aiff', 'sox -b 24'],
    ['a.aifc', 'sox -e float -b 32'],
    ['a.aiff', 'ffmpeg -c:a pcm_s16le'],
    ['a.aiff', 'ffmpeg -c:a pcm_alaw -write_id3v2 1'],
    ['a.aiff', 'ffmpeg -c:a adpcm_ima_qt'],
    ['a.caf', 'ffmpeg -c:a pcm_f32le -f caf -'],
    ['a.wav', 'ffmpeg -c:a adpcm_ms'],
    ['a.vox', 'sox'],
  ])('%s from "%s" gives the samples that the tool reads', async ([name, command], context) => {
    const { path, bytes } = await speechFile(context, name, command);
    const expected =
      name === 'a.vox'
        ? samplesOf(await outputOf('sox', ['-r', 8000, path, '-t', 's16', '-']))
        : await ffmpegsReading(context, path);
    expectSame((await decode(bytes, name)).narrow, expected);
  });

  test.for([
    ['a.wav', 'sox -e ima-adpcm', 505],
    ['a.wav', 'sox -e ima-adpcm -c 2 -r 22050', 200],
    ['a.wav', 'sox -e ms-adpcm -c 2 -r 44100', 400],
    ['a.flac', 'sox -b 24 -c 6 -r 100001', 0],
    ['a.ogg', 'sox -c 2 -r 44100', 0],
    ['a.opus', 'ffmpeg', 0],
    ['a.caf', 'sox -b 16 -e signed -t caf -', 0],
    ['a.w64', 'sox -b 16 -e signed -t w64 -', 0],
    ['a.aiff', 'ffmpeg -f aiff -', 0],
    ['a.w64', 'ffmpeg -f w64 -', 0],
    ['a.sln96', 'sox -t s16 -r 96000', 0],
  ])('%s from "%s" plays its speech', async ([name, command, padding], context) => {
    const { narrow } = await decode((await speechFile(context, name, command)).bytes, name);
    const source = await speech(context);
    expect(narrow.length - SPEECH_SAMPLES).toBeGreaterThanOrEqual(0);
    expect(narrow.length - SPEECH_SAMPLES).toBeLessThanOrEqual(padding);
    expect(likeness(narrow, source)).toBeGreaterThan(0.99);
    expect(rms(narrow.subarray(0, SPEECH_SAMPLES)) / rms(source)).toBeCloseTo(1, 1);
  });

  test.for([
    ['a.g722', 'ffmpeg -ar 16000'],
    ['a.wav', 'ffmpeg -ar 16000 -c:a g722'],
    ['a.aac', 'ffmpeg -ar 16000'],
  ])('%s from "%s" is wideband, as ffmpeg reads it', async ([name, command], context) => {
    const { path, bytes } = await speechFile(context, name, command);
    const { wide } = await decode(bytes, name);
    const expected = await ffmpegsReading(context, path, 16000);
    expect(wide.length).toBe(expected.length);
    expect(likeness(wide, expected)).toBeGreaterThan(0.999);
  });

  test('an AMR file plays as sox reads it', async (context) => {
    const { path, bytes } = await speechFile(context, 'a.amr-nb', 'sox -C 7');
    const expected = samplesOf(await outputOf('sox', [path, '-t', 's16', '-']));
    expect(likeness((await decode(bytes)).narrow, expected)).toBeGreaterThan(0.999);
  });
});

describe('tags', () => {
  const TEXT = Buffer.from('TIT2\0\0\0\x06\0\0\0Title'.padEnd(101, '\0'), 'latin1');
  const id3Header = (mark, version, flags) =>
    Buffer.of(...Buffer.from(mark), version, 0, flags, 0, 0, 0, TEXT.length);
  const ID3 = Buffer.concat([id3Header('ID3', 3, 0), TEXT]);
  const FOOTED = Buffer.concat([id3Header('ID3', 4, 16), TEXT, id3Header('3DI', 4, 16)]);
  const ID3V1 = Buffer.from('TAGTitle'.padEnd(128, '\0'));
  const LYRICS = Buffer.from('LYRICSBEGININD0000210000021LYRICS200');
  const apeEnd = Buffer.from('APETAGEX'.padEnd(32, '\0'));
  apeEnd.writeUInt32LE(TEXT.length + 32, 12);
  apeEnd[23] = 0x80;
  const APE = Buffer.concat([apeEnd, TEXT, apeEnd]);

  test.for([
    ['a.wav', 'ffmpeg -f wav -'],
    ['a.flac', 'sox'],
    ['a.ogg', 'sox'],
    ['a.m4a', 'ffmpeg'],
    ['a.mka', 'ffmpeg -c:a flac'],
    ['a.mp3', 'ffmpeg'],
    ['a.alaw', 'sox -t al'],
    ['a.gsm', 'sox'],
  ])('around %s from "%s" change nothing', async ([name, command], context) => {
    const { bytes } = await speechFile(context, name, command);
    const { narrow } = await decode(bytes, name);
    for (const parts of [
      [ID3, bytes, ID3],
      [FOOTED, Buffer.alloc(7), ID3, Buffer.alloc(3001), bytes, APE, LYRICS, ID3V1],
      [APE, bytes, FOOTED, ID3V1],
    ]) {
      expectSame((await decode(Buffer.concat(parts), name)).narrow, narrow);
    }
  });

  test('zeros after a tag are samples in a 16-bit file', async () => {
    const pcm = Int16Array.of(0, 0, 256, ...tone(700, 50));
    expectSame((await decode(Buffer.concat([ID3, bytesOf(pcm)]), 'a.sln')).narrow, pcm);
  });

  test('a chunk of them after a WAV of unknown length is not played', async () => {
    const pcm = tone(700, 50);
    const file = Buffer.concat([wavFile(pcm), Buffer.from('LIST\x0e\0\0\0INFOsome words')]);
    file.writeUInt32LE(0xffffffff, 40);
    expectSame((await decode(file)).narrow, pcm);
  });

  test('a file of tags alone holds no audio', async () => {
    await expect(decode(Buffer.concat([ID3, ID3V1]), 'a.ulaw')).rejects.toThrow('holds no audio');
  });
});

describe('bare recordings under the names of other formats', () => {
  const EXTENSIONS =
    'm4a ogg oga opus flac aiff aif aifc mkv mka caf w64 aac amr raw sln96 sln192 u8 f32'.split(
      ' ',
    );

  test('play by their encoding, and as µ-law without one', async (context) => {
    const [ulaw, alaw, wav] = await Promise.all(
      ['-t ul', '-t al', '-t wav -e gsm-full-rate'].map(
        async (options) => (await speechFile(context, 'a', `sox ${options}`)).bytes,
      ),
    );
    const msgsm = wav.subarray(wav.indexOf('data') + 8);
    for (const name of EXTENSIONS.map((extension) => `a.${extension}`)) {
      expectSame((await decode(ulaw, name)).PCMU, ulaw);
      expectSame((await decode(alaw, name)).PCMU, alaw);
      expectSame((await decode(alaw, name, 'alaw')).PCMA, alaw);
      expectSame((await decode(msgsm, name, 'msgsm')).narrow, (await decode(wav)).narrow);
    }
    expectSame((await decode(ulaw, 'a.g722', 'ulaw')).PCMU, ulaw);
    expectSame((await decode(msgsm, 'a.vox', 'msgsm')).narrow, (await decode(wav)).narrow);
  });

  test.for([
    ['PCMU', ULAW],
    ['PCMA', ALAW],
  ])('a .vox of %s is told from ADPCM at any level', async ([name, law], context) => {
    const spoken = await speech(context);
    const sounds = [0, 0.02, 0.2, 1].map((gain) => spoken.map((sample) => sample * gain));
    for (const pcm of [...sounds, tone(440, 500), tone(1000, 500)]) {
      const bytes = Buffer.alloc(pcm.length);
      law.encode(pcm, 0, pcm.length, bytes, 0);
      expectSame((await decode(bytes, 'a.vox'))[name], bytes);
    }
  });
});

describe('advice works when it is followed', () => {
  /** Runs the command that the server and `mscmld check` both advise, and returns its output. */
  async function follow(context, path) {
    needs(context, 'ffmpeg');
    const { message } = await decode(readFileSync(path), path).catch((error) => error);
    expect((await runCommand(['check', path])).stdout).toContain(message);
    const [command, ...words] = message.split('convert it with: ')[1].split(' ');
    const output = join(dirname(path), words.pop());
    await outputOf(command, [...words.map((word) => (word === 'FILE' ? path : word)), output]);
    return decode(readFileSync(output), output);
  }

  test.for([
    ['a.raw', 'sox -b 16 -e signed -L', '16-bit PCM'],
    ['a.pcm', 'sox -t s16 -B', '16-bit PCM'],
    ['a.vox', 'sox -t s16', '16-bit PCM'],
    ['a.u8', 'sox', 'raw PCM'],
    ['a.wav', 'ffmpeg -c:a g726', 'G.726'],
    ['a.wav', 'sox -r 384000', '384000 Hz'],
    ['a.wav', 'sox -c 16', '16 channels'],
    ['a.m4a', 'ffmpeg -c:a alac', 'ALAC'],
  ])('for %s from "%s"', async ([name, command, words], context) => {
    const { path, bytes } = await speechFile(context, name, command);
    await expect(decode(bytes, name)).rejects.toThrow(words);
    const { narrow } = await follow(context, path);
    expect(likeness(narrow, await speech(context))).toBeGreaterThan(0.98);
  });

  test('for video of an odd size, with sound in a codec that is refused too', async (context) => {
    const picture = '-f lavfi -i testsrc=size=65x49:rate=5:duration=1';
    const { path } = await speechFile(context, 'a.mka', 'ffmpeg -c:a alac');
    const movie = path.replace(/mka$/, 'mkv');
    await outputOf('ffmpeg', [
      '-i',
      path,
      ...picture.split(' '),
      '-c:v',
      'ffv1',
      '-c:a',
      'copy',
      movie,
    ]);
    const { narrow, video } = await follow(context, movie);
    expect(video.traits).toMatchObject({ codec: 'H264', width: 64, height: 48 });
    expect(likeness(narrow, await speech(context))).toBeGreaterThan(0.98);
  });

  test('for Ogg files that were joined', async (context) => {
    const parts = await Promise.all([1, 2].map(() => speechFile(context, 'a.opus', 'ffmpeg')));
    writeFileSync(parts[0].path, Buffer.concat(parts.map(({ bytes }) => bytes)));
    const { narrow } = await follow(context, parts[0].path);
    expect(narrow.length).toBeGreaterThan(1.99 * SPEECH_SAMPLES);
  });

  test('check warns of a label that the samples belie', async (context) => {
    const linear = await speechFile(context, 'a.raw', 'sox -b 16 -e signed');
    const alaw = await speechFile(context, 'a.ulaw', 'sox -t al');
    const { stdout } = await runCommand(['check', '--encoding', 'ulaw', linear.path, alaw.path]);
    expect(stdout).toMatch(/a.raw: warning: It looks like raw 16-bit PCM.*ffmpeg -f s16le/);
    expect(stdout).toContain('a.ulaw: warning: It looks like raw A-law; name it .alaw');
  });
});

describe('damage and limits', () => {
  test.for(['a.opus', 'a.ogg'])(
    '%s saved from a live stream plays from its first sound',
    async (name, context) => {
      const { path, bytes } = await speechFile(context, name, 'ffmpeg -page_duration 200000');
      const copy = ['-v', 'error', '-i', path, '-c', 'copy', '-page_duration', 200000];
      const late = await outputOf('ffmpeg', [...copy, '-output_ts_offset', 5000, '-f', 'ogg', '-']);
      expectSame((await decode(late)).narrow, (await decode(bytes)).narrow);
    },
  );

  test.for(['a.flac', 'a.aac'])('%s plays whole with text after it', async (name, context) => {
    const { bytes } = await speechFile(context, name, 'ffmpeg');
    const served = Buffer.concat([bytes, Buffer.from('\r\n<!-- 3 ms -->\n')]);
    expectSame((await decode(served)).narrow, (await decode(bytes)).narrow);
  });

  test('FLAC that is cut short plays its whole frames', async (context) => {
    const { bytes } = await speechFile(context, 'a.flac', 'sox -b 16');
    const { narrow } = await decode(bytes.subarray(0, -100));
    expectSame(narrow, (await decode(bytes)).narrow.subarray(0, 8192));
  });

  test('FLAC with a damaged frame, or frame header, is an error', async (context) => {
    const { bytes } = await speechFile(context, 'a.flac', 'ffmpeg -frame_size 576');
    const header = bytes.indexOf(Buffer.of(0xff, 0xf8), bytes.length - 4000);
    for (const at of [header, header + 50]) {
      const damaged = Buffer.from(bytes);
      damaged[at] ^= 0x55;
      await expect(decode(damaged)).rejects.toThrow('has damaged FLAC audio');
    }
  });

  test('Ogg with a damaged page is an error', async (context) => {
    const { bytes } = await speechFile(context, 'a.ogg', 'sox');
    bytes[bytes.length - 500] ^= 1;
    await expect(decode(bytes)).rejects.toThrow('is an Ogg file that is damaged at byte');
  });

  test.for([
    ['a.flac', 'sox'],
    ['a.oga', 'ffmpeg -c:a flac'],
    ['a.opus', 'ffmpeg'],
  ])('a damaged %s plays or is refused, and prints nothing (property)', async (row, context) => {
    const { bytes: whole } = await speechFile(context, ...row);
    const printed = vi.spyOn(console, 'error');
    context.onTestFinished(() => printed.mockRestore());
    const place = fc.oneof(fc.nat(100), fc.nat(whole.length));
    const edits = fc.array(fc.tuple(place, fc.nat(255)), { maxLength: 3 });
    const playsOrIsRefused = async (changes, length) => {
      const bytes = Buffer.from(whole.subarray(0, length ?? undefined));
      for (const [at, byte] of changes) bytes[at] = byte;
      const outcome = await decode(bytes, row[0]).catch((error) => error);
      if (outcome instanceof Error) expect(outcome).toBeInstanceOf(Unplayable);
      else expect(outcome.narrow.length).toBeGreaterThan(0);
    };
    await fc.assert(
      fc.asyncProperty(edits, fc.option(place, { freq: 2 }), playsOrIsRefused),
      propertyRuns(12),
    );
    expect(printed).not.toHaveBeenCalled();
  });

  test.for([
    ['a.flac', 'sox'],
    ['a.ogg', 'sox'],
    ['a.wav', 'sox -e ima-adpcm'],
    ['a.vox', 'sox'],
    ['a.amr-nb', 'sox'],
  ])('%s from "%s" keeps to the limit on length', async ([name, command], context) => {
    const { bytes } = await speechFile(context, name, command);
    await expect(decodeClip(bytes, { name }, 1)).rejects.toMatchObject({ code: 413 });
  });
});
