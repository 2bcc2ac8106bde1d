import { BlockList, SocketAddress, isIP } from 'node:net';
import { SetupError } from './errors.js';

export interface AddressRange {
  family: 'ipv4' | 'ipv6';
  address: string;
  prefixBits: number;
}

const MAPPED_PREFIX_BITS = 96;

/** Reads an address or a CIDR. IPv4 in IPv6 form (`::ffff:a.b.c.d`) comes back as IPv4. */
export function parseRange(text: string): AddressRange | undefined {
  const [, host = '', prefix] = /^([^/]+)(?:\/(\d{1,3}))?$/.exec(text.trim()) ?? [];
  const bare = host.replace(/^\[(.*)\]$/, '$1');
  const version = isIP(bare);
  const addressBits = version === 4 ? 32 : 128;
  const prefixBits = prefix === undefined ? addressBits : Number(prefix);
  if (version === 0 || prefixBits > addressBits) return undefined;
  if (version === 4) return { family: 'ipv4', address: bare, prefixBits };

  const { address } = new SocketAddress({ address: bare.split('%')[0], family: 'ipv6' });
  const mapped = /^::ffff:([\d.]{7,})$/.exec(address)?.[1];
  return mapped !== undefined && prefixBits >= MAPPED_PREFIX_BITS
    ? { family: 'ipv4', address: mapped, prefixBits: prefixBits - MAPPED_PREFIX_BITS }
    : { family: 'ipv6', address, prefixBits };
}

/** A set of IP addresses, given as single addresses and CIDRs. */
export class AddressRanges {
  // One list for each family, since in a single BlockList `::/0` would match every IPv4 address
  // too.
  private readonly lists = { ipv4: new BlockList(), ipv6: new BlockList() };
  readonly isEmpty: boolean;

  constructor(entries: readonly string[]) {
    this.isEmpty = entries.length === 0;
    for (const entry of entries) {
      const range = parseRange(entry);
      if (!range) {
        throw new SetupError(`"${entry}" is not an IP address or a range such as 10.0.0.0/8`);
      }
      this.lists[range.family].addSubnet(range.address, range.prefixBits, range.family);
    }
  }

  /** False for anything that isn't an IP address. */
  has(address: string): boolean {
    const range = parseRange(address);
    return range !== undefined && this.lists[range.family].check(range.address, range.family);
  }
}
