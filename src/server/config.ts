import { isIP } from 'node:net';
import { availableParallelism } from 'node:os';
import { Ajv, type ErrorObject } from 'ajv';
import type { CodecName } from '../media/codecs/codec.js';
import type { VideoCodec } from '../media/codecs/video/frame.js';
import type { ToneRegion } from '../media/dsp/tones/tone-detector.js';
import type { PortRange } from '../media/engine/port-pool.js';
import type { BackendChoice } from '../media/engine/sockets/backends.js';
import type { MediaPriority } from '../media/engine/thread/priority.js';
import { parseHostPort } from '../sip/message/uri.js';
import { parseRange } from '../support/address-ranges.js';
import { SetupError } from '../support/errors.js';
import { packageJson } from '../support/package-files.js';

const MAX_DEFAULT_WORKERS = 8;

/** Every setting. schema/config.json describes them and holds their defaults. */
export interface Config {
  host: string;
  advertise?: string;
  sipPort: number;
  rtpPorts: string;
  httpPort: number;
  httpHost?: string;
  adminToken?: string;
  tlsPort?: number;
  wsPort?: number;
  wssPort?: number;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  allow: string[];
  allowOrigin: string[];
  user: string[];
  realm: string;
  digest: ('MD5' | 'SHA-256')[];
  ownConferences: boolean;
  srtp: 'off' | 'optional' | 'required';
  mediaDir: string[];
  recordDir: string;
  mapUrl: string[];
  voice: string[];
  locale: string;
  caFile?: string;
  fetchAllow: string[];
  fetchDeny: string[];
  fetchProxy: boolean;
  fetchTimeout: number;
  maxPromptSize: number;
  maxPromptLength: number;
  maxRecordLength: number;
  cacheSize: number;
  codecs: CodecName[];
  videoCodecs: VideoCodec[] | ['none'];
  offerVideo: boolean;
  mixedTalkers: number;
  toneRegion: ToneRegion;
  infoDtmf: boolean;
  latch: boolean;
  dscpAudio: number;
  dscpVideo: number;
  dscpSip: number;
  rtpTimeout: number;
  maxCalls: number;
  maxFaxes: number;
  t38: 'offer' | 'accept' | 'off';
  drainTimeout: number;
  workers: number;
  rtpIo: BackendChoice;
  mediaPriority: MediaPriority;
  eventFile?: string;
  eventWebhook?: string;
  tagHeader: string;
  hep?: string;
  hepId: number;
  logLevel: 'trace' | 'debug' | 'info' | 'warn' | 'error' | 'silent';
}

export interface Setting {
  description: string;
  type: 'string' | 'integer' | 'boolean' | 'array';
  default?: unknown;
  /** A secret, which no message may repeat. */
  writeOnly?: boolean;
  /** The placeholder for its value in the help text. One that ends in DIR or FILE marks a path. */
  'x-value'?: string;
  /** What a value must be, in words. */
  'x-allowed': string;
}

/**
 * Settings from one source, such as flags. `nameOf` gives a setting's name there, for error
 * messages.
 */
export interface ConfigSource {
  values: Record<string, unknown>;
  nameOf(key: string): string;
}

const SCHEMA = packageJson<{ properties: Record<string, Setting> }>('schema/config.json');
export const SETTINGS = SCHEMA.properties;

export function portRangeOf(text: string): PortRange {
  const [, first, last] = /^(\d+)-(\d+)$/.exec(text) ?? [];
  return { first: Number(first), last: Number(last) };
}

function isPortRange(text: string): boolean {
  const { first, last } = portRangeOf(text);
  return first >= 1024 && last <= 65535 && last > first + (first % 2);
}

/** Splits `NAME=PATH` at its first equals sign. */
export function pairOf(text: string): [string, string] {
  const at = text.indexOf('=');
  return [text.slice(0, at), text.slice(at + 1)];
}

const isValid = new Ajv({
  keywords: ['x-value', 'x-allowed'],
  formats: {
    ip: (text: string) => isIP(text) !== 0,
    'port-range': isPortRange,
    'address-range': (text: string) => parseRange(text) !== undefined,
    'host-port': (text: string) => Boolean(parseHostPort(text)?.port),
    'http-url': (text: string) => /^https?:\/\//i.test(text) && URL.canParse(text),
    origin: (text: string) => URL.canParse(text) && new URL(text).origin === text,
  },
  verbose: true,
}).compile(SCHEMA);

function explain(error: ErrorObject, source: ConfigSource): string {
  if (error.keyword === 'additionalProperties') {
    const key = String(error.params.additionalProperty);
    const plain = key.replace(/^mscmld|[-_]/gi, '').toLowerCase();
    const meant = Object.keys(SETTINGS).find((known) => known.toLowerCase() === plain);
    return `${source.nameOf(key)} is not a setting${meant ? `; did you mean "${meant}"?` : ''}`;
  }
  const key = error.instancePath.split('/')[1];
  const given = SETTINGS[key].writeOnly ? '' : `, not ${JSON.stringify(error.data)}`;
  return `${source.nameOf(key)} must be ${SETTINGS[key]['x-allowed']}${given}`;
}

/** Validates each source and merges them over the defaults; a later source wins. */
export function resolveConfig(...sources: ConfigSource[]): Config {
  const config: Record<string, unknown> = {
    workers: Math.min(availableParallelism(), MAX_DEFAULT_WORKERS),
  };
  for (const [key, setting] of Object.entries(SETTINGS)) config[key] ??= setting.default;
  for (const source of sources) {
    if (!isValid(source.values)) throw new SetupError(explain(isValid.errors![0], source));
    for (const [key, value] of Object.entries(source.values)) config[key] = value ?? config[key];
  }
  return config as unknown as Config;
}

/** Settings given in code. */
export function sourceOf(values: Partial<Config>): ConfigSource {
  return { values, nameOf: (key) => `"${key}"` };
}
