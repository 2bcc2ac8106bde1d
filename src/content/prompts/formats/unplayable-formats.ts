// Recognises what isn't playable, so that it gets a message and is never played as noise.
import { FRAME_CRC } from '../../containers/crc.js';
import { Unplayable, unsupported } from '../../unplayable.js';

const HEAD_BYTES = 2048;

/** Matched against the first bytes as Latin-1, with each control shown as its picture: NUL is "␀". */
type Signature = [RegExp, string];

/** Those that ffmpeg can convert. */
const AUDIO: Signature[] = [
  [/^#!iLBC/, 'iLBC'],
  [/^0&\xb2u\x8ef\xcf/, 'Windows Media'],
  [/^NIST_1A/, 'NIST SPHERE'],
  [/^Creative Voice/, 'Creative VOC'],
  [/^wvpk/, 'WavPack'],
  [/^MAC .␏/s, "Monkey's Audio"],
  [/^TTA1[␁␂]␀/, 'True Audio'],
  [/^RIFF.{4}AVI /s, 'AVI'],
  [/^FLV␁.␀␀␀/s, 'Flash Video'],
  [/^\.RMF␀␀/, 'RealMedia'],
  [/^G@[␀␑].{185}G.{187}G/s, 'an MPEG transport stream'],
  [/^␀␀␁\xba[!D]/, 'an MPEG program stream'],
  [/^FORM.{4}(8SVX|16SV|MAUD)/s, 'Amiga IFF audio'],
  [/^d\xa3[␁-␄]␀/, 'IRCAM audio'],
  [/^2BIT.{8}(␀␀|\xff\xff)/s, 'AVR audio'],
  [/^\.SoX.␀/s, "sox's own format"],
  [/^ALawSoundFile/, 'Psion audio'],
];

const OTHERS: Signature[] = [
  [/^OggS/, 'a damaged Ogg file'],
  [/^fLaC/, 'a damaged FLAC file'],
  [/^#!AMR/, 'AMR in several channels'],
  [/^#!SILK|^␂#!SILK/, 'SILK'],
  [/^MThd␀/, 'MIDI'],
  [/^( paf|fap )␀␀␀/, 'PARIS audio'],
  [/^7␀␀␐m␀␀␐/, 'Psion audio'],
  [/^PVF1\n/, 'Portable Voice Format'],
  [/^SOUND SAMPLE DATA/, 'SampleVision audio'],
  [/^MATLAB \d/, 'a MATLAB file'],
  [/^RIFF/, 'a RIFF file other than WAV'],
  [/^(\x89PNG|GIF8[79]a|II\*␀|MM␀\*|\xff\xd8\xff.␀.(JFIF|Exif))/s, 'an image'],
  [/^%PDF-/, 'a PDF document'],
  [/^PK␃␄.␀/s, 'a ZIP archive'],
  [/^␟\x8b␈[␀-␟]/, 'gzip-compressed data'],
  [/^␡ELF[␁␂]/, 'a program'],
  [/^(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)/i, 'an HTML page'],
  [/^(\xef\xbb\xbf)?\s*<\?xml/, 'an XML document'],
  [/^(\xff\xfe|\xfe\xff␀)([ -~\r\n]␀){4}/, 'UTF-16 text'],
];

function pictureOf(control: string): string {
  return control === '\x7f' ? '␡' : String.fromCharCode(0x2400 + control.charCodeAt(0));
}

function isText(head: string): boolean {
  // Quiet G.711 can be all printable, but has no spaces, quotes or brackets: those bytes are loud.
  if (/[␀-␡]/.test(head) || !/[ \n<"]/.test(head.slice(0, 80))) return false;
  // Half the samples of a loud sound have the top bit set, and not in the patterns of UTF-8.
  const strays = head.replace(/[\xc2-\xf4][\x80-\xbf]+|[^\x80-\xff]/g, '');
  return strays.length <= head.length / 16;
}

/** A loud tone can spell the sync word, so the first frame must also end with its CRC. */
function isAc3(bytes: Buffer): boolean {
  const sync = Buffer.of(0x0b, 0x77);
  if (!bytes.subarray(0, 2).equals(sync)) return false;
  const head = bytes.subarray(0, 4096);
  // A frame's data may hold the word by chance.
  for (let tries = 0, end = 62; tries < 3; tries++) {
    end = head.indexOf(sync, end + sync.length);
    if (end < 0) break;
    if (FRAME_CRC.of(head, sync.length, end) === 0) return true;
  }
  return false;
}

/** Fails with `Unplayable`, which names the format, if it is one that is known not to play. */
export function refuseKnownUnplayable(bytes: Buffer): void {
  const head = bytes.toString('latin1', 0, HEAD_BYTES).replace(/[^\t\r\n -~\x80-\xff]/g, pictureOf);
  const nameIn = (signatures: Signature[]): string | undefined =>
    signatures.find(([signature]) => signature.test(head))?.[1];
  const audio = nameIn(AUDIO) ?? (isAc3(bytes) ? 'AC-3' : undefined);
  if (audio) throw unsupported(audio);
  const other = nameIn(OTHERS) ?? (isText(head) ? 'text' : undefined);
  if (other) throw new Unplayable(`is ${other}, which can't be played`);
}
