import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { AddressRanges, parseRange } from '../../../support/address-ranges.js';
import { SetupError } from '../../../support/errors.js';

/** Each entry is a CIDR, an address, a host name or `*.suffix`. */
export interface HostRules {
  allow: readonly string[];
  deny: readonly string[];
}

// Link-local, where clouds keep their metadata services, and unspecified, which reaches this host.
// The last two are IPv4 link-local as NAT64 and IPv4-compatible addresses.
const GUARDED = [
  '169.254.0.0/16',
  '0.0.0.0/8',
  'fe80::/10',
  '::',
  '64:ff9b::169.254.0.0/112',
  '::169.254.0.0/112',
];

function canonicalName(host: string): string {
  return domainToASCII(host.trim()).replace(/\.$/, '');
}

function liesWithin(entry: string, outer: string): boolean {
  const [inner, whole] = [parseRange(entry), parseRange(outer)];
  if (!inner || !whole) return false;
  return inner.prefixBits >= whole.prefixBits && new AddressRanges([outer]).has(inner.address);
}

class HostList {
  readonly addresses: AddressRanges;
  /** A leading dot stands for any subdomain. */
  private readonly names: string[];

  constructor(entries: readonly string[]) {
    this.addresses = new AddressRanges(entries.filter((entry) => parseRange(entry)));
    this.names = entries.filter((entry) => !parseRange(entry)).map(HostList.readName);
  }

  private static readName(this: void, entry: string): string {
    const wildcard = entry.startsWith('*.');
    const name = /[/\\:?#]/.test(entry) ? '' : canonicalName(entry.slice(wildcard ? 2 : 0));
    if (!/^[\w-]+(\.[\w-]+)*$/.test(name) || /^[\d.]+$/.test(name)) {
      throw new SetupError(
        `The host rule "${entry}" is not an address, a CIDR, a host name or *.suffix`,
      );
    }
    return wildcard ? `.${name}` : name;
  }

  hasName(host: string): boolean {
    const name = canonicalName(host);
    return this.names.some((each) => (each.startsWith('.') ? name.endsWith(each) : name === each));
  }
}

/** Decides which hosts may be fetched from and uploaded to. */
export class HostPolicy {
  private readonly allow: HostList;
  private readonly deny: HostList;
  private readonly allowsAll: boolean;
  private readonly guarded = new AddressRanges(GUARDED);
  private readonly unguarded: AddressRanges;

  constructor({ allow, deny }: HostRules) {
    this.allow = new HostList(allow);
    this.deny = new HostList(deny);
    this.allowsAll = allow.length === 0;
    // A wide entry such as 0.0.0.0/0 doesn't show that the operator meant these addresses.
    this.unguarded = new AddressRanges(
      allow.filter((entry) => GUARDED.some((range) => liesWithin(entry, range))),
    );
  }

  /** Whether the operator's rules can judge `host` only once it is resolved. */
  dependsOnAddress(host: string): boolean {
    if (isIP(host)) return false;
    return !this.deny.addresses.isEmpty || !(this.allowsAll || this.allow.hasName(host));
  }

  /**
   * Why `host` may not be reached at `address`; undefined if it may. Without an address, it tells
   * only of a refusal that no address could change, which spares the look-up.
   */
  refusal(host: string, address?: string): string | undefined {
    const { allow, deny } = this;
    if (deny.hasName(host)) return `${host} is on the list of denied hosts`;
    const allowedByName = this.allowsAll || allow.hasName(host);
    const unlisted = `${host} is not on the list of allowed hosts`;
    if (address === undefined) {
      return allowedByName || !allow.addresses.isEmpty ? undefined : unlisted;
    }
    if (deny.addresses.has(address)) return `${address} is on the list of denied hosts`;
    if (this.guarded.has(address) && !this.unguarded.has(address)) {
      return `${address} is a link-local or unspecified address, which must be allowed by address`;
    }
    return allowedByName || allow.addresses.has(address) ? undefined : unlisted;
  }
}
