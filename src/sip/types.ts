import type { Credentials } from './access/digest.js';
import type { Body, ExtraHeaders, SipMessage, SipRequest, SipResponse } from './message/message.js';
import type { MessageSummary } from './message/summary.js';
import type { SipUri } from './message/uri.js';
import type { Peer, TlsOptions } from './transport/network.js';

export type {
  Body,
  Credentials,
  ExtraHeaders,
  Peer,
  SipMessage,
  SipRequest,
  SipResponse,
  SipUri,
  TlsOptions,
};

export interface RejectOptions {
  /** The reason phrase, in place of the status's usual one. */
  reason?: string;
  /** The cause in words, sent in a Warning header. */
  warning?: string;
  headers?: ExtraHeaders;
}

/** A request from the peer. Only the first response is sent; later ones are ignored. */
export interface IncomingRequest {
  readonly uri: SipUri;
  readonly callId: string;
  /** Multipart bodies are flattened. Each has a type that the user agent accepts. */
  readonly bodies: Body[];
  readonly source: Peer;
  /** True also once the stack has answered 487, after a CANCEL or the end of the session. */
  readonly answered: boolean;
  /** Aborts when it is rejected: by `reject`, or by the stack after a CANCEL or on closing. */
  readonly signal: AbortSignal;
  header(name: string): string | undefined;
  reject(status: number, options?: RejectOptions): void;
}

/** A re-INVITE, UPDATE, INFO or OPTIONS. It may be answered at any later time. */
export interface AnswerableRequest extends IncomingRequest {
  /** Makes a later CANCEL have no effect (RFC 3261 section 9.2). False if already answered. */
  commit(): boolean;
  accept(bodies?: Body[]): void;
}

/** An INVITE that opens a call. */
export interface Invitation extends IncomingRequest {
  /** Our address as the peer reaches it: `advertise` if that is set, and never a wildcard. */
  readonly localAddress: string;
  /** On a wildcard, the real local address that the INVITE reached, if that is known. */
  readonly calledAddress: string | undefined;
  /** Why `signal` has aborted, unless that was by `reject`. */
  readonly endCause: EndCause;
  /** Who is calling: the digest user, or else the certificate's holder, or else the address. */
  readonly client: string;
  /**
   * Sends 183 Session Progress. The caller is then probed with OPTIONS once a minute, unless
   * `mediaHasCome` reports that media has arrived since the last check.
   */
  progress(bodies?: Body[], mediaHasCome?: () => Promise<boolean>): void;
  /** Sends 200. If the INVITE has been answered already, the session ends as `cancelled`. */
  accept(bodies: Body[], handler: SessionHandler): Session;
}

/** If a method throws or rejects, the request gets 500, or the code of a `Refusal`. */
export interface AgentHandler {
  invite(invitation: Invitation): void | Promise<void>;
  /**
   * Asked first about each new call. If it gives a rejection, the call is shed: it gets that as a
   * 503 and nothing is set up for it, which keeps refusals cheap in overload.
   */
  checkLoad?(): RejectOptions | undefined;
  /** Told of each call that was shed, unless it had yet to be asked for its password. */
  reportShed?(invite: Pick<IncomingRequest, 'callId' | 'source' | 'header'>): void;
  /** Called for each incoming message, so that the handler can detect a backlog. */
  messageReceived?(): void;
  /** OPTIONS outside a dialog. Without this method it gets 200. */
  options?(request: AnswerableRequest): void | Promise<void>;
}

export type EndCause =
  | 'bye-received'
  | 'bye-sent'
  | 'cancelled'
  | 'invite-expired'
  | 'no-ack'
  | 'request-timeout'
  | 'dialog-gone'
  | 'session-expired'
  | 'transport-error'
  | 'closed';

/** If a method throws or rejects, the request gets 500, or the code of a `Refusal`. */
export interface SessionHandler {
  /** The ACK of each 2xx that we sent. It holds the answer if the 2xx held the offer. */
  ack?(bodies: Body[]): void | Promise<void>;
  /** Without this method a re-INVITE gets 488. */
  reinvite?(request: AnswerableRequest): void | Promise<void>;
  /** An UPDATE with a body; the stack answers an empty one. Without this method it gets 488. */
  update?(request: AnswerableRequest): void | Promise<void>;
  /** Without this method an INFO gets 200. */
  info?(request: AnswerableRequest): void | Promise<void>;
  /** The session description in force, for a session refresh by re-INVITE (RFC 4028). */
  currentOffer?(): Body | undefined;
  /** The bodies of the 2xx to that re-INVITE. */
  refreshed?(bodies: Body[]): void | Promise<void>;
  /** Called exactly once, and never from inside a call to the stack. */
  ended?(cause: EndCause): void | Promise<void>;
}

export interface RequestOptions {
  /**
   * Retries up to three times after 491, or after 500 or 503 with a short Retry-After. Later
   * requests wait behind it. With `if-crossed`, a 491 is retried only if we saw the peer's offer.
   */
  retry?: 'always' | 'if-crossed';
}

export interface ReinviteOptions extends RequestOptions {
  /** The Request-URI, in place of the peer's Contact. The request still goes to the Contact. */
  uri?: string;
  /** For a late offer: gives the bodies of the ACK, which waits for them. */
  answer?: (response: SipResponse) => Body[] | Promise<Body[]>;
}

/**
 * An established call. Requests leave in order, one at a time, and not before the first ACK. Each
 * resolves with its 2xx, or rejects with a `Refusal` whose code is the status: 408 for no answer,
 * 503 for a transport error or a full queue, and 481 once the session is over.
 */
export interface Session {
  readonly callId: string;
  /** False once `bye` has been called or the session has ended. */
  readonly active: boolean;
  info(bodies: Body[], options?: RequestOptions): Promise<SipResponse>;
  /**
   * After glare it rejects with 491, once RFC 3261 section 14.1 allows another try. If `bodies` is
   * a function, it is called just before sending, and may throw to withdraw the request.
   */
  reinvite(bodies: Body[] | (() => Body[]), options?: ReinviteOptions): Promise<SipResponse>;
  update(bodies: Body[]): Promise<SipResponse>;
  /**
   * Sends BYE after the requests already queued; `ended` is called as it leaves. Resolves when it
   * has been answered or has failed, and never rejects. With `retry: false`, none of those
   * requests is sent again after a refusal.
   */
  bye(options?: { retry?: boolean }): Promise<void>;
}

export interface InviteOptions extends Pick<ReinviteOptions, 'answer'> {
  bodies?: Body[];
  headers?: ExtraHeaders;
  /** A URI, or a name and address such as `"Ann" <sip:ann@example.com>`. */
  from?: string;
  /** For this call's requests, in place of the user agent's. */
  credentials?: Credentials;
  /** Sends CANCEL. The call then rejects with code 487. */
  signal?: AbortSignal;
  /** Each provisional response but 100. */
  onProgress?: (response: SipResponse) => void;
  /** Asks for a session timer (RFC 4028) with this interval. */
  sessionSeconds?: number;
  handler?: SessionHandler;
}

export type Trace = (direction: 'sent' | 'received', message: MessageSummary, peer: Peer) => void;

export interface Usage {
  dialogs: number;
  /** Transactions in progress. */
  transactions: number;
  /** Finished transactions, remembered for up to 32 s in case a message is repeated. */
  completed: number;
  connections: number;
}
