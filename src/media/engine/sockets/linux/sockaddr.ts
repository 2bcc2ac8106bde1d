import { addressAsSeen, withoutMapping, type Family } from '../addresses.js';
import { AF_INET, AF_INET6 } from './libc.js';

/** Room for a sockaddr of either family. */
export const SOCKADDR_BYTES = 32;

/**
 * An address and port, kept as the words of a sockaddr so that a packet's source can be checked with
 * no text in between.
 *
 *   word   0              1          2 to 5     6
 *   IPv4   family, port   address
 *   IPv6   family, port   flow       address    scope
 */
export class Sockaddr {
  readonly sockaddrBytes: number;
  private familyAndPort = 0;
  // Plain fields, as a typed array for each socket would cost a cache miss for each packet.
  private address0 = 0;
  private address1 = 0;
  private address2 = 0;
  private address3 = 0;

  constructor(readonly family: Family) {
    this.sockaddrBytes = family === 4 ? 16 : 28;
  }

  get port(): number {
    return swapBytes(this.familyAndPort >>> 16);
  }

  get address(): string {
    const { address0: first } = this;
    if (this.family === 4) return [0, 8, 16, 24].map((shift) => (first >> shift) & 255).join('.');
    const words = Int32Array.of(first, this.address1, this.address2, this.address3);
    const full = Buffer.from(words.buffer)
      .toString('hex')
      .replace(/.{4}(?!$)/g, '$&:');
    return withoutMapping(addressAsSeen(full, 6) ?? full);
  }

  /** Returns false, and changes nothing, if a socket of this family can't reach the address. */
  parse(address: string, port: number): boolean {
    const seen = addressAsSeen(address, this.family);
    if (seen === undefined) return false;
    const bytes = this.family === 4 ? ipv4Bytes(seen) : ipv6Bytes(seen);
    const word = (at: number): number =>
      bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
    this.familyAndPort = (this.family === 4 ? AF_INET : AF_INET6) | (swapBytes(port) << 16);
    this.address0 = word(0);
    if (this.family === 4) return true;
    this.address1 = word(4);
    this.address2 = word(8);
    this.address3 = word(12);
    return true;
  }

  read(words: Int32Array, at: number): void {
    this.familyAndPort = words[at];
    this.address0 = words[at + (this.family === 4 ? 1 : 2)];
    if (this.family === 4) return;
    this.address1 = words[at + 3];
    this.address2 = words[at + 4];
    this.address3 = words[at + 5];
  }

  write(words: Int32Array, at: number): void {
    words[at] = this.familyAndPort;
    if (this.family === 4) {
      words[at + 1] = this.address0;
      return;
    }
    words[at + 1] = words[at + 6] = 0;
    words[at + 2] = this.address0;
    words[at + 3] = this.address1;
    words[at + 4] = this.address2;
    words[at + 5] = this.address3;
  }

  equals(other: Sockaddr): boolean {
    const words = new Int32Array(SOCKADDR_BYTES / 4);
    other.write(words, 0);
    return this.matches(words, 0);
  }

  /** Always false until it has been given an address. */
  matches(words: Int32Array, at: number): boolean {
    if (words[at] !== this.familyAndPort) return false;
    if (this.family === 4) return words[at + 1] === this.address0;
    return (
      words[at + 5] === this.address3 &&
      words[at + 4] === this.address2 &&
      words[at + 3] === this.address1 &&
      words[at + 2] === this.address0
    );
  }
}

function swapBytes(value: number): number {
  return ((value & 0xff) << 8) | ((value >> 8) & 0xff);
}

function ipv4Bytes(address: string): number[] {
  return address.split('.').map(Number);
}

function ipv6Bytes(address: string): number[] {
  const groupBytes = (group: string): number[] =>
    group.includes('.') ? ipv4Bytes(group) : [parseInt(group, 16) >> 8, parseInt(group, 16) & 0xff];
  const [head, tail = []] = address
    .split('::')
    .map((half) => half.split(':').filter(Boolean).flatMap(groupBytes));
  return [...head, ...new Array<number>(16 - head.length - tail.length).fill(0), ...tail];
}
