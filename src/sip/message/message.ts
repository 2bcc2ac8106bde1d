import { decodeBodies, type Body } from './body.js';
import type { Headers } from './headers.js';
import { parseParameterized } from './syntax.js';
import { parseUri, type SipUri } from './uri.js';
import { parseVia, type Via } from './via.js';

export type { Body };
export type ExtraHeaders = Record<string, string | string[]>;
export type SipMessage = SipRequest | SipResponse;

const CSEQ = /^(\d{1,10})\s+(\S+)$/;
/** `Name <uri>;tag=x`, which needs no general parser. */
const USUAL_ADDRESS = /^[^"<;]*<[^>]*>;tag=([\w.-]+)$/;

export function tagOf(address: string | undefined): string {
  if (!address?.includes(';')) return '';
  return (
    USUAL_ADDRESS.exec(address)?.[1] ?? parseParameterized(address).parameters.get('tag') ?? ''
  );
}

/** What requests and responses share. A missing Call-ID or tag is the empty string. */
abstract class Message {
  readonly callId: string;
  /** The CSeq number, or NaN. */
  readonly sequence: number;
  readonly sequenceMethod: string;
  private decodedBodies: Body[] | undefined;
  private parsedVia: Via | undefined;
  private parsedFromTag: string | undefined;
  private parsedToTag: string | undefined;

  constructor(
    /** The whole message, as on the wire. */
    readonly bytes: Buffer,
    readonly headers: Headers,
    readonly content: Buffer,
  ) {
    const cseq = CSEQ.exec(headers.first('cseq') ?? '');
    this.callId = headers.first('call-id') ?? '';
    this.sequence = Number(cseq?.[1]);
    this.sequenceMethod = cseq?.[2] ?? '';
  }

  header(name: string): string | undefined {
    return this.headers.first(name);
  }

  /** Throws a `Refusal` if the body is malformed. */
  get bodies(): Body[] {
    return (this.decodedBodies ??= decodeBodies(this.headers, this.content));
  }

  /** The top Via, if it can be read. */
  get via(): Via | undefined {
    return (this.parsedVia ??= parseVia(this.headers.list('via')[0] ?? ''));
  }

  get fromTag(): string {
    return (this.parsedFromTag ??= tagOf(this.header('from')));
  }

  get toTag(): string {
    return (this.parsedToTag ??= tagOf(this.header('to')));
  }
}

export class SipRequest extends Message {
  readonly kind = 'request';
  private parsedUri: SipUri | undefined;

  constructor(
    readonly method: string,
    /** The Request-URI as it was written. */
    readonly target: string,
    readonly version: string,
    ...rest: ConstructorParameters<typeof Message>
  ) {
    super(...rest);
  }

  /** Throws a `Refusal` unless it is a SIP URI. */
  get uri(): SipUri {
    return (this.parsedUri ??= parseUri(this.target));
  }
}

export class SipResponse extends Message {
  readonly kind = 'response';

  constructor(
    readonly status: number,
    readonly reason: string,
    ...rest: ConstructorParameters<typeof Message>
  ) {
    super(...rest);
  }
}
