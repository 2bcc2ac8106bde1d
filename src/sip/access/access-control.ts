import { AddressRanges } from '../../support/address-ranges.js';
import { type Log, rateLimited } from '../../support/log.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import type { ConnectionPolicy, Peer } from '../transport/network.js';
import { Authenticator, type DigestRules } from './authenticator.js';

/** A client must meet every rule that is given. */
export interface AccessRules {
  /** Addresses and CIDRs. */
  allow?: string[];
  /** The web origins whose pages may open a WebSocket. */
  origins?: string[];
  /** Only TLS clients with a certificate from `tls.ca` get in. */
  certificates?: boolean;
  digest?: DigestRules;
}

/** Decides who may connect and who may call. */
export class AccessControl implements ConnectionPolicy {
  readonly requiresCertificate: boolean;
  /** Counts the connections and messages that were dropped with no SIP response. */
  unanswered = 0;
  private readonly addresses: AddressRanges;
  private readonly origins: string[];
  private readonly authenticator: Authenticator | undefined;
  private readonly log: Log;

  constructor({ allow = [], origins = [], certificates = false, digest }: AccessRules, log: Log) {
    this.log = rateLimited(log);
    this.requiresCertificate = certificates;
    this.addresses = new AddressRanges(allow);
    this.origins = origins;
    this.authenticator = digest && new Authenticator(digest);
  }

  get requiresPassword(): boolean {
    return this.authenticator !== undefined;
  }

  allowsAddress(address: string): boolean {
    return this.addresses.isEmpty || this.addresses.has(address);
  }

  /** Needed because any web page can make a browser at an allowed address connect. */
  allowsOrigin(origin: string): boolean {
    return this.origins.length > 0 ? this.origins.includes(origin) : this.requiresPassword;
  }

  /** Why `source` is denied access, or undefined if it is allowed. */
  denialReason({ address, certificate }: Peer): string | undefined {
    if (!this.allowsAddress(address)) return 'This address is not allowed';
    const lacksCertificate = this.requiresCertificate && certificate === undefined;
    return lacksCertificate ? 'TLS with a client certificate is required' : undefined;
  }

  /** Authenticates a first INVITE. Returns the client's name, or the rejection to send. */
  identify(invite: SipRequest, { address, certificate }: Peer): string | Reply {
    const result = this.authenticator?.check(invite, address);
    if (!result) return certificate ? `certificate ${certificate}` : `address ${address}`;
    if ('user' in result) return `user ${result.user}`;
    if (result.failure) this.report(address, result.failure);
    return result.reply;
  }

  forbid({ address }: Peer, cause: string): Reply {
    this.report(address, cause);
    return rejection(403, { warning: cause });
  }

  reportDropped(address: string | undefined, cause: string): void {
    this.unanswered++;
    this.report(address, cause);
  }

  private report(address: string | undefined, cause: string): void {
    this.log.warn({ address, cause }, 'Turned a SIP client away');
  }
}
