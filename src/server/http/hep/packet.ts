// HEP3: a header, then chunks of vendor, type, length and value, all in network order.
import { isIPv4 } from 'node:net';
import { withoutBody } from '../redact.js';

export interface HepAddress {
  address: string;
  port: number;
}

export interface HepMessage {
  source: HepAddress;
  destination: HepAddress;
  isUdp: boolean;
  /** Microseconds since 1970. */
  timeUs: number;
  captureId: number;
  message: Buffer;
}

enum Chunk {
  MetricFamily = 1,
  IpProtocol = 2,
  SourceIpv4 = 3,
  DestinationIpv4 = 4,
  SourceIpv6 = 5,
  DestinationIpv6 = 6,
  SourcePort = 7,
  DestinationPort = 8,
  Seconds = 9,
  Microseconds = 10,
  PayloadType = 11,
  CaptureId = 12,
  Payload = 15,
}

const [AF_INET, AF_INET6] = [2, 10];
const [IPPROTO_TCP, IPPROTO_UDP] = [6, 17];
const SIP_PAYLOAD = 1;
const HEADER_BYTES = 6;
const LARGEST_DATAGRAM_BYTES = 65_507;
const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');

/** 16 bytes, with an IPv4 address in its mapped form. */
function addressBytes(address: string): Buffer {
  if (isIPv4(address)) return Buffer.from([...IPV4_MAPPED, ...address.split('.').map(Number)]);
  // The URL parser rewrites a dotted tail in hexadecimal, but takes no zone.
  const text = new URL(`http://[${address.split('%')[0]}]`).hostname.slice(1, -1);
  const [front, back = []] = text.split('::').map((half) => half.split(':').filter(Boolean));
  const groups = [...front, ...Array<string>(8 - front.length - back.length).fill(''), ...back];
  return Buffer.from(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
}

function isMapped(address: Buffer): boolean {
  return IPV4_MAPPED.equals(address.subarray(0, IPV4_MAPPED.length));
}

function chunk(type: Chunk, value: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + value.length);
  // The vendor, in the upper half, is 0 for the standard chunks.
  bytes.writeUInt32BE(type);
  bytes.writeUInt16BE(bytes.length, 4);
  value.copy(bytes, HEADER_BYTES);
  return bytes;
}

function numberChunk(type: Chunk, size: number, value: number): Buffer {
  const bytes = Buffer.allocUnsafe(size);
  bytes.writeUIntBE(value, 0, size);
  return chunk(type, bytes);
}

function addressChunks({ source, destination }: HepMessage): Buffer[] {
  const [from, to] = [addressBytes(source.address), addressBytes(destination.address)];
  if (!isMapped(from) || !isMapped(to)) {
    const family = numberChunk(Chunk.MetricFamily, 1, AF_INET6);
    return [family, chunk(Chunk.SourceIpv6, from), chunk(Chunk.DestinationIpv6, to)];
  }
  return [
    numberChunk(Chunk.MetricFamily, 1, AF_INET),
    chunk(Chunk.SourceIpv4, from.subarray(IPV4_MAPPED.length)),
    chunk(Chunk.DestinationIpv4, to.subarray(IPV4_MAPPED.length)),
  ];
}

/** One datagram. A message too large for it loses its body, and then the end of its headers. */
export function hepPacket(capture: HepMessage): Buffer {
  const { message, timeUs } = capture;
  const chunks = [
    ...addressChunks(capture),
    numberChunk(Chunk.IpProtocol, 1, capture.isUdp ? IPPROTO_UDP : IPPROTO_TCP),
    numberChunk(Chunk.SourcePort, 2, capture.source.port),
    numberChunk(Chunk.DestinationPort, 2, capture.destination.port),
    numberChunk(Chunk.Seconds, 4, Math.floor(timeUs / 1e6)),
    numberChunk(Chunk.Microseconds, 4, timeUs % 1e6),
    numberChunk(Chunk.PayloadType, 1, SIP_PAYLOAD),
    numberChunk(Chunk.CaptureId, 4, capture.captureId),
  ];
  const usedBytes = chunks.reduce((sum, { length }) => sum + length, 2 * HEADER_BYTES);
  const roomBytes = LARGEST_DATAGRAM_BYTES - usedBytes;
  const payload =
    message.length > roomBytes ? withoutBody(message).subarray(0, roomBytes) : message;
  const packet = Buffer.concat([Buffer.from('HEP3\0\0'), ...chunks, chunk(Chunk.Payload, payload)]);
  packet.writeUInt16BE(packet.length, 4);
  return packet;
}
