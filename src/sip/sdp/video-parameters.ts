// The a=fmtp parameters of each video format. What we write back is built anew from checked values.
import { isParameterSet } from '../../media/codecs/video/h264.js';
import type { H263Format, VideoFormat } from '../../media/rtp/video/video-config.js';
import { countIn, type FmtpParameters, parametersIn } from './fmtp.js';

export interface VideoFmtp {
  format: VideoFormat;
  /** The a=fmtp value for our answer; empty if none is needed. */
  parameters: string;
}

const MAX_PARAMETER_SETS = 32;
const BASE64_UNIT = /^[A-Z\d+/]{2,1024}={0,2}$/i;

const H263_SIZES = new Map([
  ['SQCIF', { width: 128, height: 96 }],
  ['QCIF', { width: 176, height: 144 }],
  ['CIF', { width: 352, height: 288 }],
  ['CIF4', { width: 704, height: 576 }],
  ['CIF16', { width: 1408, height: 1152 }],
]);
// Annex N is left out: it needs a back channel from each receiver to the encoder.
const H263_ANNEX = /^(?:[FIJT]=1|K=[1-4]|P=[1-4](?:,[1-4]){0,3})$/;
// H.263 Annex X. Every other level has at least CIF.
const H263_PROFILE_ANNEXES = new Map([
  ['0', []],
  ['3', ['I', 'J', 'K', 'T']],
]);
const H263_QCIF_LEVELS = [10, 45];

function parameterSetsIn(list: string): Uint8Array[] {
  return list
    .split(',', MAX_PARAMETER_SETS)
    .filter((text) => BASE64_UNIT.test(text))
    .map((text) => Uint8Array.from(Buffer.from(text, 'base64')))
    .filter(isParameterSet);
}

/** The mode and the profile are the same in both directions (RFC 6184 8.2.2). */
function h264Fmtp(given: FmtpParameters): VideoFmtp | undefined {
  const mode = given.get('PACKETIZATION-MODE') ?? '0';
  if (mode !== '0' && mode !== '1') return undefined;
  const format: VideoFormat = {
    codec: 'H264',
    packetizationMode: mode === '1' ? 1 : 0,
    parameterSets: parameterSetsIn(given.get('SPROP-PARAMETER-SETS') ?? ''),
  };
  const id = given.get('PROFILE-LEVEL-ID')?.toLowerCase();
  if (id === undefined) return { format, parameters: `packetization-mode=${mode}` };
  if (!/^[\da-f]{6}$/.test(id)) return undefined;
  const [idc, constraints, level] = Buffer.from(id, 'hex');
  format.profile = { idc, constraints, level };
  return { format, parameters: `profile-level-id=${id};packetization-mode=${mode}` };
}

/**
 * RFC 7741 6.1. We echo the peer's limits, so that callers with the same phone can see each other.
 */
function vp8Fmtp(given: FmtpParameters): VideoFmtp {
  const frameRate = countIn(given.get('MAX-FR'), 1000);
  const maxFrameSize = countIn(given.get('MAX-FS'), 1024 * 1024);
  const limits = [frameRate && `max-fr=${frameRate}`, maxFrameSize && `max-fs=${maxFrameSize}`];
  return {
    format: maxFrameSize ? { codec: 'VP8', maxFrameSize } : { codec: 'VP8' },
    parameters: limits.filter(Boolean).join(';'),
  };
}

/** RFC 4629 8.1.1. Sizes stay in the peer's order, which is its preference. */
function h263Fmtp(given: FmtpParameters): VideoFmtp {
  const format: H263Format = { codec: 'H263', sizes: [], annexes: [] };
  const agreed: string[] = [];
  for (const [name, value] of given) {
    const size = name === 'CUSTOM' ? customSizeIn(value) : H263_SIZES.get(name);
    if (size && (name === 'CUSTOM' || countIn(value, 32))) format.sizes.push(size);
    else if (H263_ANNEX.test(`${name}=${value}`)) format.annexes.push(name);
    else continue;
    agreed.push(`${name}=${value}`);
  }
  format.annexes.sort();
  return { format, parameters: agreed.join(';') };
}

function customSizeIn(value: string): { width: number; height: number } | undefined {
  const [x, y, interval, ...more] = value.split(',', 4);
  const [width, height] = [countIn(x, 2048), countIn(y, 1152)];
  if (!width || !height || !countIn(interval, 32) || more.length > 0) return undefined;
  return width % 4 === 0 && height % 4 === 0 ? { width, height } : undefined;
}

/**
 * RFC 4629 8.1.2: a profile and level replace all other parameters, and the answer keeps the
 * profile.
 */
function h263ProfileFmtp(given: FmtpParameters): VideoFmtp | undefined {
  if (!given.has('PROFILE') && !given.has('LEVEL')) return h263Fmtp(given);
  const profile = given.get('PROFILE') ?? '0';
  const annexes = H263_PROFILE_ANNEXES.get(profile);
  if (!annexes) return undefined;
  const level = countIn(given.get('LEVEL'), 100) ?? 10;
  const sizes = [...H263_SIZES.values()].slice(0, H263_QCIF_LEVELS.includes(level) ? 2 : 3);
  return {
    format: { codec: 'H263', sizes, annexes },
    parameters: `profile=${profile};level=${level}`,
  };
}

const READERS = new Map([
  ['H264', h264Fmtp],
  ['VP8', vp8Fmtp],
  ['H263-1998', h263Fmtp],
  ['H263-2000', h263ProfileFmtp],
]);

/** Undefined for an unsupported format. `name` is its encoding name in upper case. */
export function parseVideoFmtp(name: string, fmtp: string): VideoFmtp | undefined {
  return READERS.get(name)?.(parametersIn(fmtp));
}
