// Makes one Opus packet of two (RFC 6716 3.2):
//
//   code 0   TOC, frame
//   code 2   TOC, first frame's length, frame, frame
//   code 3   TOC, VBR:1 padded:1 count:6, padding's length, first frame's length, frames, padding

const CODE_BITS = 3;
const VBR_BIT = 0x80;
const PADDED_BIT = 0x40;

/** Where a packet's only frame begins. Under a constant bit rate, libopus may pad it as code 3. */
function headerBytes(data: Uint8Array, at: number): number {
  if ((data[at] & CODE_BITS) === 0) return 1;
  return data[at + 1] & PADDED_BIT ? 3 : 2;
}

function paddingBytes(data: Uint8Array, at: number): number {
  return headerBytes(data, at) === 3 ? data[at + 2] : 0;
}

/**
 * `data` has two packets of one frame and under 252 bytes each, split at `middle`. Writes a packet
 * of their joint size into `out` at `at`. Returns false if their modes or bandwidths differ.
 */
export function joinPackets(
  data: Uint8Array,
  middle: number,
  end: number,
  out: Uint8Array,
  at: number,
): boolean {
  if (data[0] >> 2 !== data[middle] >> 2) return false;
  const firstFrom = headerBytes(data, 0);
  const firstEnd = middle - paddingBytes(data, 0);
  const secondFrom = middle + headerBytes(data, middle);
  const secondEnd = end - paddingBytes(data, middle);
  const spare = end - 2 - (firstEnd - firstFrom) - (secondEnd - secondFrom);
  let next = at;
  out[next++] = (data[0] & ~CODE_BITS) | (spare === 0 ? 2 : 3);
  if (spare > 0) out[next++] = VBR_BIT | (spare > 1 ? PADDED_BIT : 0) | 2;
  // A length of 255 stands for 254 bytes of padding, and for another length after it.
  let padding = spare - 2;
  for (; padding > 254; padding -= 255) out[next++] = 255;
  if (spare > 1) out[next++] = padding;
  out[next++] = firstEnd - firstFrom;
  for (let i = firstFrom; i < firstEnd; i++) out[next++] = data[i];
  for (let i = secondFrom; i < secondEnd; i++) out[next++] = data[i];
  out.fill(0, next, at + end);
  return true;
}
