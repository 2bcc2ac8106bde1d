// Makes one Opus packet of two (RFC 6716 3.2):
//
//   code 0   TOC, frame
//   code 2   TOC, first frame's length, frame, frame
//   code 3   TOC, VBR:1 padded:1 count:6, padding's length, first frame's length, frames, padding

const CODE_BITS = 3;
const FIRST_HYBRID = 12;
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

/** Makes packets of 40 ms for one stream. */
export class PacketJoiner {
  private lastConfiguration = -1;

  /** A packet may be one byte longer than its parts, unless that is more than `maxBytes`. */
  constructor(private readonly maxBytes: number) {}

  /**
   * `data` has two of our packets, whose lengths all fit in a byte, split at `middle`. Writes their
   * joint packet into `out` at `at` and returns its size; 0 if their modes or bandwidths differ.
   */
  join(data: Uint8Array, middle: number, end: number, out: Uint8Array, at: number): number {
    const configuration = data[0] >> 3;
    const isSteadySilk = configuration < FIRST_HYBRID && configuration === this.lastConfiguration;
    this.lastConfiguration = data[middle] >> 3;
    if (configuration !== this.lastConfiguration) return 0;
    const firstFrom = headerBytes(data, 0);
    const firstEnd = middle - paddingBytes(data, 0);
    const secondFrom = middle + headerBytes(data, middle);
    const secondEnd = end - paddingBytes(data, middle);
    const needed = 2 + (firstEnd - firstFrom) + (secondEnd - secondFrom);
    // libopus drops a SILK frame's last byte if it is zero, and ffmpeg's decoder then reads the next
    // frame's first in its place. An added zero does no harm, except after a change of bandwidth.
    const zeros = Number(isSteadySilk && needed < Math.max(end, this.maxBytes));
    const bytes = Math.max(end, needed + zeros);
    const spare = bytes - needed - zeros;
    let next = at;
    out.fill(0, at, at + bytes);
    out[next++] = (data[0] & ~CODE_BITS) | (spare === 0 ? 2 : 3);
    if (spare > 0) out[next++] = VBR_BIT | (spare > 1 ? PADDED_BIT : 0) | 2;
    if (spare > 1) out[next++] = spare - 2;
    out[next++] = firstEnd - firstFrom + zeros;
    for (let i = firstFrom; i < firstEnd; i++) out[next++] = data[i];
    next += zeros;
    for (let i = secondFrom; i < secondEnd; i++) out[next++] = data[i];
    return bytes;
  }
}
