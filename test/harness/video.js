// Video made and judged by ffmpeg. A test that uses it calls `needs(context, 'ffmpeg')` first.
import { spawnSync } from 'node:child_process';
import { joinUnits, unitsOf, unitType } from '../../src/media/codecs/video/h264.js';
import { keyframeTraits } from '../../src/media/codecs/video/traits.js';

/** By ffmpeg's names. */
export const COLOURS = {
  red: [255, 0, 0],
  green: [0, 128, 0],
  blue: [0, 0, 255],
  yellow: [255, 255, 0],
  cyan: [0, 255, 255],
  magenta: [255, 0, 255],
  white: [255, 255, 255],
  black: [0, 0, 0],
};

export const CONTAINERS = { H264: 'h264', VP8: 'ivf', H263: 'h263' };
const START_CODE = Buffer.from([0, 0, 1]);
const DELIMITER = 9;
const made = new Map();

function ffmpeg(args, input) {
  const options = { input, maxBuffer: 2 ** 28, timeout: 100_000 };
  const result = spawnSync('ffmpeg', ['-v', 'error', ...args.map(String)], options);
  if (result.error && result.error.code !== 'EPIPE') throw result.error;
  return result;
}

/**
 * `VideoFrame`s of one colour, with timestamps from 0 and a keyframe every `gop`. They are made
 * once for each test file, so don't change their data.
 *
 * `size` is like '176x144'. `profile` and `sliceBytes` (the most in one NAL unit) are for H.264,
 * and `sliceBytes` also gives H.263 its GOB headers. `noise` makes each frame take several packets.
 * `encoderArgs` go to ffmpeg last.
 */
export function videoFrames(codec, options = {}) {
  const { colour = 'red', frames = 10, gop = frames, size = '176x144', fps = 25 } = options;
  const { profile = 'baseline', sliceBytes, noise = false, encoderArgs = [] } = options;
  const x264 = `aud=1:scenecut=0${sliceBytes ? `:slice-max-size=${sliceBytes}` : ''}`;
  const encoder = {
    H264: ['libx264', '-preset', 'veryfast', '-profile:v', profile, '-x264-params', x264],
    VP8: ['libvpx', '-deadline', 'realtime', '-cpu-used', 8, '-b:v', '1M', '-keyint_min', gop],
    H263: ['h263', '-q:v', 4, '-sc_threshold', 1e9, '-ps', sliceBytes ?? 0],
  }[codec];
  const source = `color=${colour}:size=${size}:rate=${fps}${noise ? ',noise=c0s=30:c0f=t' : ''}`;
  const args = [
    ...['-f', 'lavfi', '-i', source, '-frames:v', frames, '-pix_fmt', 'yuv420p', '-threads', 1],
    ...['-g', gop, '-bf', 0, '-c:v', ...encoder, ...encoderArgs, '-f', CONTAINERS[codec], '-'],
  ];
  const key = args.join(' ');
  if (!made.has(key)) {
    const { status, stdout, stderr } = ffmpeg(args);
    if (status !== 0) throw new Error(`ffmpeg ${key} failed: ${stderr}`);
    made.set(key, { H264: h264Frames, VP8: ivfFrames, H263: h263Frames }[codec](stdout));
  }
  return made.get(key).map((data, i) => {
    const keyframe = keyframeTraits(codec, data);
    return {
      codec,
      data,
      timestamp: Math.round((i * 90_000) / fps),
      ...(keyframe && { keyframe }),
    };
  });
}

/** The NAL units of an H.264 byte stream. */
export function annexBUnits(stream) {
  const units = [];
  for (let at = stream.indexOf(START_CODE); at >= 0;) {
    const start = at + START_CODE.length;
    at = stream.indexOf(START_CODE, start);
    let end = at < 0 ? stream.length : at;
    while (stream[end - 1] === 0) end--;
    units.push(new Uint8Array(stream.subarray(start, end)));
  }
  return units;
}

function h264Frames(stream) {
  const frames = [];
  for (const unit of annexBUnits(stream)) {
    if (unitType(unit) === DELIMITER) frames.push([]);
    else frames.at(-1).push(unit);
  }
  return frames.map(joinUnits);
}

function ivfFrames(file) {
  const frames = [];
  for (let at = 32; at < file.length; at += 12 + frames.at(-1).length) {
    frames.push(new Uint8Array(file.subarray(at + 12, at + 12 + file.readUInt32LE(at))));
  }
  return frames;
}

function h263Frames(stream) {
  const starts = [...stream.keys()].filter(
    (at) => stream[at] === 0 && stream[at + 1] === 0 && stream[at + 2] >> 2 === 0x20,
  );
  return starts.map((start, i) => new Uint8Array(stream.subarray(start, starts[i + 1])));
}

function ivfFile(frames) {
  const header = Buffer.alloc(32);
  header.write('DKIF\0\0\x20\0VP80', 'latin1');
  header.writeUInt16LE(frames[0].keyframe?.width ?? 16, 12);
  header.writeUInt16LE(frames[0].keyframe?.height ?? 16, 14);
  header.writeUInt32LE(25, 16);
  header.writeUInt32LE(1, 20);
  header.writeUInt32LE(frames.length, 24);
  const parts = frames.flatMap(({ data }, i) => {
    const frameHeader = Buffer.alloc(12);
    frameHeader.writeUInt32LE(data.length, 0);
    frameHeader.writeUInt32LE(i, 4);
    return [frameHeader, data];
  });
  return Buffer.concat([header, ...parts]);
}

/** Frames as a file that ffmpeg reads with `-f CONTAINERS[codec]`. */
export function streamOf(frames) {
  if (frames[0].codec === 'VP8') return ivfFile(frames);
  if (frames[0].codec === 'H263') return Buffer.concat(frames.map(({ data }) => data));
  const units = frames.flatMap(({ data }) => [Buffer.of(DELIMITER, 0xf0), ...unitsOf(data)]);
  return Buffer.concat(units.flatMap((unit) => [Buffer.of(0), START_CODE, unit]));
}

/** The name in `COLOURS` of a red, green and blue, or the three numbers if none is near. */
export function colourName(rgb) {
  const isNear = (name) => COLOURS[name].every((value, i) => Math.abs(value - rgb[i]) < 50);
  return Object.keys(COLOURS).find(isNear) ?? rgb.join(',');
}

/**
 * Has ffmpeg decode frames of one codec. Gives `colours`, with the mean colour of each picture, and
 * `errors`, which is '' if the decoder had no complaint.
 */
export function decodeColours(frames) {
  if (frames.length === 0) return { colours: [], errors: '' };
  const args = [
    ...['-threads', 1, '-f', CONTAINERS[frames[0].codec], '-i', '-', '-vsync', 'passthrough'],
    ...['-vf', 'scale=2:2:flags=area,format=rgb24', '-f', 'rawvideo', '-'],
  ];
  const { stdout, stderr } = ffmpeg(args, streamOf(frames));
  const colours = [];
  for (let at = 0; at < stdout.length; at += 12) {
    const sum = (i) => [0, 3, 6, 9].reduce((total, pixel) => total + stdout[at + pixel + i], 0);
    colours.push(colourName([0, 1, 2].map((i) => Math.round(sum(i) / 4))));
  }
  return { colours, errors: stderr.toString() };
}
