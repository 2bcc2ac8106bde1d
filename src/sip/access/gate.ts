import { AddressRanges } from '../../support/address-ranges.js';
import { type Log, rateLimited } from '../../support/log.js';
import { rejection, type Reply } from '../message/format.js';
import type { SipRequest } from '../message/message.js';
import type { Doorkeeper, Peer } from '../transport/network.js';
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
export class Gate implements Doorkeeper {
  readonly wantsCertificates: boolean;
  /** Connections and messages that were turned away with no SIP response. */
  unanswered = 0;
  private readonly addresses: AddressRanges;
  private readonly origins: string[];
  private readonly authenticator: Authenticator | undefined;
  private readonly log: Log;

  constructor({ allow = [], origins = [], certificates = false, digest }: AccessRules, log: Log) {
    this.log = rateLimited(log);
    this.wantsCertificates = certificates;
    this.addresses = new AddressRanges(allow);
    this.origins = origins;
    this.authenticator = digest && new Authenticator(digest);
  }

  get wantsPasswords(): boolean {
    return this.authenticator !== undefined;
  }

  admitsAddress(address: string): boolean {
    return this.addresses.isEmpty || this.addresses.has(address);
  }

  /** Any page can make its visitor's browser connect, from an address that we trust. */
  admitsOrigin(origin: string): boolean {
    return this.origins.length > 0 ? this.origins.includes(origin) : this.wantsPasswords;
  }

  /** Why `source` may send us nothing new, if it may not. */
  objectionTo({ address, certificate }: Peer): string | undefined {
    if (!this.admitsAddress(address)) return 'This address is not allowed';
    const lacksCertificate = this.wantsCertificates && certificate === undefined;
    return lacksCertificate ? 'TLS with a client certificate is required' : undefined;
  }

  /** The name of the client that sent a first INVITE, or else the reply that it gets. */
  identify(invite: SipRequest, { address, certificate }: Peer): string | Reply {
    const verdict = this.authenticator?.check(invite, address);
    if (!verdict) return certificate ? `certificate ${certificate}` : `address ${address}`;
    if ('user' in verdict) return `user ${verdict.user}`;
    if (verdict.failure) this.report(address, verdict.failure);
    return verdict.reply;
  }

  forbid({ address }: Peer, cause: string): Reply {
    this.report(address, cause);
    return rejection(403, { warning: cause });
  }

  turnedAway(address: string | undefined, cause: string): void {
    this.unanswered++;
    this.report(address, cause);
  }

  private report(address: string | undefined, cause: string): void {
    this.log.warn({ address, cause }, 'Turned a SIP client away');
  }
}
