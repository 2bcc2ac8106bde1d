// UDPTL (T.38 9.1 and Annex A), in aligned PER:
//
//   sequence (2) | length | primary IFP | 0x00 | count | length | IFP before it | length | ...
//                                       | 0x80 | parity data, which we pass over
//
// A length or count is one octet below 128, or else two that begin with the bits 10.
import type { IncomingPacket } from './messages.js';

const FEC = 0x80;
const SEQUENCE_BYTES = 2;
/** The error-recovery type and the count of redundant packets. */
const RECOVERY_HEADER_BYTES = 2;
/** A sequence number further behind than this is a restart, not a late packet. */
const LATE_PACKETS = 100;
const MAX_RECOVERED = 32;

const lengthOctets = (n: number): number[] => (n < 0x80 ? [n] : [0x80 | (n >> 8), n & 0xff]);

/** Use one for each stream, even across several faxes: its sequence numbers must continue. */
export class UdptlSender {
  private sequence = 0;
  /** Newest first, each with its length before it. */
  private earlier: Uint8Array[] = [];

  /** `maxDatagramBytes` is the peer's T38FaxMaxDatagram. Redundancy is reduced to fit it. */
  constructor(
    public maxDatagramBytes: number,
    private readonly redundancy = 3,
  ) {}

  /** A packet can't be split, so one that is too large by itself goes out alone. */
  encode(ifp: Uint8Array): Uint8Array {
    const primary = Uint8Array.of(...lengthOctets(ifp.length), ...ifp);
    let room = this.maxDatagramBytes - SEQUENCE_BYTES - primary.length - RECOVERY_HEADER_BYTES;
    const repeated = this.earlier.filter((packet) => (room -= packet.length) >= 0);
    const datagram = Buffer.concat([
      Uint8Array.of(this.sequence >> 8, this.sequence & 0xff),
      primary,
      Uint8Array.of(0, repeated.length),
      ...repeated,
    ]);
    this.sequence = (this.sequence + 1) & 0xffff;
    this.earlier = [primary, ...this.earlier].slice(0, this.redundancy);
    return datagram;
  }
}

export class UdptlReceiver {
  /** Packets that redundancy did not recover. */
  packetsLost = 0;
  private expected: number | undefined = undefined;

  /**
   * Returns copies of the packets not seen before, oldest first. A malformed datagram gives none.
   */
  decode(datagram: Uint8Array): IncomingPacket[] {
    const packets = newestFirst(datagram);
    if (!packets) return [];
    const sequence = (datagram[0] << 8) | datagram[1];
    // As a signed 16-bit number.
    const ahead = ((sequence - (this.expected ?? sequence - packets.length + 1)) << 16) >> 16;
    if (ahead < 0 && ahead >= -LATE_PACKETS) return [];
    const unseen = packets.slice(0, Math.max(ahead, 0) + 1);
    this.packetsLost += Math.max(ahead + 1 - unseen.length, 0);
    this.expected = (sequence + 1) & 0xffff;
    return unseen
      .map((ifp, age) => ({ sequence: (sequence - age) & 0xffff, ifp: new Uint8Array(ifp) }))
      .reverse();
  }
}

function newestFirst(datagram: Uint8Array): Uint8Array[] | undefined {
  let at = SEQUENCE_BYTES;
  const readLength = (): number | undefined => {
    if (at >= datagram.length) return undefined;
    const first = datagram[at++];
    if (first < 0x80) return first;
    // The bits 11 begin a fragment of 16 KiB or more, which no fax sends.
    if (first >= 0xc0 || at >= datagram.length) return undefined;
    return ((first & 0x3f) << 8) | datagram[at++];
  };
  const readPacket = (): Uint8Array | undefined => {
    const length = readLength();
    if (length === undefined || at + length > datagram.length) return undefined;
    return datagram.subarray(at, (at += length));
  };

  const primary = readPacket();
  if (!primary?.length || at >= datagram.length) return undefined;
  const packets = [primary];
  if (datagram[at++] & FEC) return packets;
  const count = readLength();
  if (count === undefined) return undefined;
  while (packets.length <= Math.min(count, MAX_RECOVERED)) {
    const packet = readPacket();
    if (!packet) return undefined;
    packets.push(packet);
  }
  return packets;
}
