// The picture header of ITU-T H.263, section 5.1.
import { BitReader } from './bit-reader.js';
import type { VideoTraits } from './frame.js';

interface Size {
  width: number;
  height: number;
}

/** Source formats 1 to 5: SQCIF, QCIF, CIF, 4CIF and 16CIF. */
export const STANDARD_SIZES: readonly Size[] = [
  { width: 128, height: 96 },
  { width: 176, height: 144 },
  { width: 352, height: 288 },
  { width: 704, height: 576 },
  { width: 1408, height: 1152 },
];
const CUSTOM_FORMAT = 6;
const EXTENDED_TYPE = 7;
const PICTURE_START_CODE = 0x20;

/** Undefined unless `data` is an I-picture. */
export function h263Traits(data: Uint8Array): VideoTraits | undefined {
  const reader = new BitReader(data);
  if (reader.bits(22) !== PICTURE_START_CODE) return undefined;
  reader.bits(8); // temporal reference
  if (reader.bits(2) !== 0b10) return undefined;
  reader.bits(3); // split screen, document camera, freeze release
  const format = reader.bits(3);
  const annexes: string[] = [];
  const size =
    format === EXTENDED_TYPE ? readPlusType(reader, annexes) : readType(reader, format, annexes);
  if (!size || size.height === 0 || reader.failed) return undefined;
  return { codec: 'H263', ...size, ...(annexes.length > 0 && { annexes }) };
}

/** The rest of PTYPE (5.1.3). */
function readType(reader: BitReader, format: number, annexes: string[]): Size | undefined {
  if (reader.flag()) return undefined;
  readAnnexes(reader, 'DEFG', annexes);
  return STANDARD_SIZES[format - 1];
}

/** PLUSPTYPE (5.1.4) and CPFMT (5.1.5). */
function readPlusType(reader: BitReader, annexes: string[]): Size | undefined {
  // With any other UFEP, the size and the annexes are those of an earlier picture.
  if (reader.bits(3) !== 1) return undefined;
  const format = reader.bits(3);
  reader.flag(); // custom picture clock
  readAnnexes(reader, 'DEFIJKNRST', annexes);
  reader.bits(4); // fixed
  if (reader.bits(3) !== 0) return undefined;
  readAnnexes(reader, 'PQ', annexes);
  reader.bits(4); // rounding type, and fixed
  if (format !== CUSTOM_FORMAT) return STANDARD_SIZES[format - 1];
  if (reader.flag()) reader.bits(2); // CPM and PSBI
  reader.bits(4); // pixel aspect ratio
  const width = (reader.bits(9) + 1) * 4;
  return reader.flag() ? { width, height: reader.bits(9) * 4 } : undefined;
}

function readAnnexes(reader: BitReader, letters: string, annexes: string[]): void {
  for (const letter of letters) if (reader.flag()) annexes.push(letter);
}
