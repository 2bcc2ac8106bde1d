// What a file's name or Content-Type says about it.
import { extname } from 'node:path';

/** The values of MSCML's `encoding` attribute. */
export type Encoding = 'ulaw' | 'alaw' | 'msgsm';

export interface FormatHints {
  /** A file name or the path of a URL. */
  name: string;
  contentType?: string;
  encoding?: Encoding;
}

export type DeclaredFormat =
  | { format: Encoding | 'gsm' | 'g722' | 'vox' | 'mp3' | 'wav' }
  | { format: 'linear'; rateHz: number; channels: number; littleEndian: boolean }
  | { format: 'other'; description: string };

/** Uploads use the first type of a row. Those of RFC 5022 table 3 come first. */
const FORMATS: { declared?: DeclaredFormat; extensions: string; types: string }[] = [
  {
    declared: { format: 'ulaw' },
    extensions: 'ulaw ul mulaw mu ulw pcmu au snd',
    types: 'audio/basic audio/pcmu audio/x-mulaw audio/mulaw audio/ulaw',
  },
  {
    declared: { format: 'alaw' },
    extensions: 'alaw al alw pcma',
    types: 'audio/x-alaw-basic audio/pcma audio/x-alaw audio/alaw',
  },
  { declared: { format: 'msgsm' }, extensions: 'msgsm', types: 'audio/ms-gsm' },
  { declared: { format: 'gsm' }, extensions: 'gsm', types: 'audio/gsm audio/x-gsm' },
  { declared: { format: 'g722' }, extensions: 'g722', types: 'audio/g722' },
  { declared: { format: 'vox' }, extensions: 'vox', types: 'audio/vox' },
  { declared: { format: 'mp3' }, extensions: 'mp3', types: 'audio/mpeg audio/mp3' },
  { declared: { format: 'wav' }, extensions: 'wav', types: 'audio/x-wav audio/wav audio/wave' },
  { extensions: 'tif tiff', types: 'image/tiff' },
  { extensions: 'mov qt', types: 'video/quicktime' },
  { extensions: '3gp 3gpp', types: 'video/3gpp' },
  { extensions: 'mp4 m4v', types: 'video/mp4' },
  { extensions: 'webm', types: 'video/webm' },
  // These declare no format, since a recording under such a name may be headerless G.711 or GSM.
  { extensions: 'm4a m4b', types: 'audio/mp4' },
  { extensions: '3g2', types: 'video/3gpp2' },
  { extensions: 'weba', types: 'audio/webm' },
  { extensions: 'mkv', types: 'video/x-matroska' },
  { extensions: 'mka', types: 'audio/x-matroska' },
  { extensions: 'ogg oga opus', types: 'audio/ogg' },
  { extensions: 'flac', types: 'audio/flac' },
  { extensions: 'aiff aif aifc', types: 'audio/x-aiff' },
  ...Object.entries({
    g723: 'G.723.1',
    g726: 'G.726 ADPCM',
    g729: 'G.729',
    ilbc: 'iLBC',
  }).map(([extension, description]) => ({
    declared: { format: 'other', description } as const,
    extensions: extension,
    types: `audio/${extension}`,
  })),
];

/** Asterisk's names for 16-bit samples, and sox's. */
const LINEAR_RATES_HZ = new Map([
  ...['sln', 'slin', 's16', 'sw'].map((extension) => [extension, 8000] as const),
  ...[12, 16, 24, 32, 48].map((kHz) => [`sln${kHz}`, kHz * 1000] as const),
  ['sln44', 44100],
]);

const HIGH_LINEAR_RATES_HZ = new Map([96, 192].map((kHz) => [`sln${kHz}`, kHz * 1000]));

function dotted(extensions: string): string[] {
  return extensions.split(' ').map((extension) => `.${extension}`);
}

/** The start of `PROMPT_EXTENSIONS`: few enough to try one by one without listing the directory. */
export const USUAL_EXTENSIONS = dotted('wav sln16 sln ulaw alaw au mp3 gsm mp4 3gp mov webm m4a');

/** In order of preference, for a prompt that is named without an extension. */
export const PROMPT_EXTENSIONS = [
  ...USUAL_EXTENSIONS,
  ...dotted('flac aiff aif aifc caf w64 rf64 wave sln48 sln44 sln32 sln24 sln96 sln192 sln12'),
  ...dotted(
    'ogg oga opus mka weba aac m4b mp2 g722 slin s16 sw snd ul mulaw mu ulw pcmu al alw pcma',
  ),
  ...dotted('vox wav49 msgsm awb amr mkv m4v qt 3gpp 3g2 raw pcm'),
];

const FORMAT_WORDS = FORMATS.map((row) => ({
  row,
  extensions: row.extensions.split(' '),
  types: row.types.split(' '),
}));

function rowWith(column: 'extensions' | 'types', word: string): (typeof FORMATS)[0] | undefined {
  return FORMAT_WORDS.find((words) => words[column].includes(word))?.row;
}

export function extensionOf(name: string): string {
  return extname(name).slice(1).toLowerCase();
}

function essenceOf(contentType = ''): string {
  return contentType.split(/[;,]/, 1)[0].trim().toLowerCase();
}

function formatOfType(contentType = ''): DeclaredFormat | undefined {
  const type = essenceOf(contentType);
  if (type !== 'audio/l16') return rowWith('types', type)?.declared;
  // RFC 3551 section 4.5.11: network byte order.
  const rateHz = Number(/\brate="?(\d+)/i.exec(contentType)?.[1] ?? 8000);
  const channels = Number(/\bchannels="?(\d+)/i.exec(contentType)?.[1] ?? 1);
  return { format: 'linear', rateHz, channels, littleEndian: false };
}

function formatOfName(name: string): DeclaredFormat | undefined {
  const rateHz = LINEAR_RATES_HZ.get(extensionOf(name));
  if (rateHz) return { format: 'linear', rateHz, channels: 1, littleEndian: true };
  return rowWith('extensions', extensionOf(name))?.declared;
}

/**
 * Unlike `declaredFormatOf`, only a fallback: a recording under such a name is headerless G.711.
 */
export function highLinearRateOf(name: string): number | undefined {
  return HIGH_LINEAR_RATES_HZ.get(extensionOf(name));
}

/** The format of headerless content: by `encoding`, else by Content-Type, else by file name. */
export function declaredFormatOf({
  name,
  contentType,
  encoding,
}: FormatHints): DeclaredFormat | undefined {
  return encoding ? { format: encoding } : (formatOfType(contentType) ?? formatOfName(name));
}

export function isUriList({ name, contentType }: FormatHints): boolean {
  return essenceOf(contentType) === 'text/uri-list' || /\.(uri|uris|urilist)$/i.test(name);
}

/** The MIME type that a file's extension stands for (RFC 5022 section 8). */
export function mimeTypeOf(name: string): string | undefined {
  return rowWith('extensions', extensionOf(name))?.types.split(' ')[0];
}
