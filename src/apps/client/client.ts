import { MSCML_TYPE } from '../../languages/mscml/write.js';
import { uriOfAddress } from '../../sip/message/syntax.js';
import { uniqueToken } from '../../sip/message/token.js';
import { formatHostPort, parseHostPort } from '../../sip/message/uri.js';
import type { Network } from '../../sip/transport/network.js';
import type { Body, Invitation, SipResponse } from '../../sip/types.js';
import { UserAgent } from '../../sip/user-agent.js';
import { Bridge } from './bridge.js';
import { CallEndedError } from './errors.js';
import { type CallbackGuard, guardWith, publicPromise } from './error-handling.js';
import {
  callOf,
  conferenceOf,
  conferenceUser,
  failureIn,
  type InviteTarget,
  inviteTargetOf,
} from './handles.js';
import { CALLER_INFO_TYPES, relayRefusal } from './relay.js';
import { bodiesOf, sdpOnly } from './sdp.js';
import type {
  Call,
  Client,
  ClientOptions,
  Conference,
  Destination,
  IncomingCall,
  OpenCallOptions,
  OpenConferenceOptions,
} from './types.js';
import { closeWhenIdle } from './close-when-idle.js';
import { configureConference } from './write-request.js';
import { requestBody } from './xml-node.js';
import { SDP_TYPE } from '../../sip/body-types.js';

/** Where a new call's media comes from: a caller, an offer, or nowhere. */
interface CallSource {
  offer: Body[];
  invitation?: Invitation;
  signal?: AbortSignal;
}

/** Returns a function that builds a service's URI, keeping the parameters of `mediaServer`. */
function serviceUris(mediaServer: string): (user: string) => string {
  const address = /^sips?:([^@;]+)(;[^@]*)?$/i.exec(mediaServer)?.[1];
  if (!parseHostPort(address ?? '')) {
    throw new TypeError(
      `mediaServer must be a SIP URI with no user, such as sip:127.0.0.1:5060, not ${mediaServer}`,
    );
  }
  return (user) => mediaServer.replace(':', () => `:${user}@`);
}

export class SipClient implements Client {
  private agent!: UserAgent;
  private readonly uriOf: (user: string) => string;
  private readonly guard: CallbackGuard;
  /** For each call that is up or being set up, a function that ends it. */
  private readonly terminators = new Set<() => void>();
  private closed: Promise<void> | undefined;

  private constructor(private readonly options: ClientOptions) {
    this.uriOf = serviceUris(options.mediaServer);
    this.guard = guardWith(options.onError ?? console.error);
  }

  static async start(options: ClientOptions, network?: Network): Promise<Client> {
    const client = new SipClient(options);
    const { host = '127.0.0.1', port = 0, advertise, tls } = options;
    const accept = [SDP_TYPE, MSCML_TYPE, ...CALLER_INFO_TYPES];
    const handler = { invite: (invitation: Invitation) => client.receive(invitation) };
    client.agent = await UserAgent.start({ host, port, advertise, tls, accept, handler, network });
    return client;
  }

  get port(): number {
    return this.agent.port;
  }

  uri(user: string): string {
    const { host = '127.0.0.1', advertise = host } = this.options;
    return `sip:${encodeURIComponent(user)}@${formatHostPort(advertise, this.port)}`;
  }

  openCall({ sdp, signal, ...destination }: OpenCallOptions = {}): Promise<Call> {
    return publicPromise(() => this.call(destination, { offer: bodiesOf(sdp), signal }));
  }

  openConference(id: string, options: OpenConferenceOptions): Promise<Conference> {
    return publicPromise(async () => {
      const { signal, ...settings } = options;
      const target = {
        user: conferenceUser(id),
        inInvite: [requestBody(configureConference(settings))],
      };
      return conferenceOf(await this.connect(target, { offer: [], signal }), id);
    });
  }

  close(): Promise<void> {
    for (const end of this.terminators) end();
    return (this.closed ??= closeWhenIdle(this.agent));
  }

  private async receive(invitation: Invitation): Promise<void> {
    const { onCall } = this.options;
    if (this.closed || !onCall) return invitation.reject(this.closed ? 503 : 603);
    let answering: Promise<Call> | undefined;
    const answer = async (destination: Destination): Promise<Call> => {
      try {
        if (invitation.answered) throw new CallEndedError();
        const { bodies, signal } = invitation;
        return await this.call(destination, { offer: sdpOnly(bodies), invitation, signal });
      } catch (error) {
        if (invitation.signal.aborted) throw new CallEndedError();
        relayRefusal(invitation, error);
        throw error;
      }
    };
    const incoming: IncomingCall = {
      user: invitation.uri.user,
      from: uriOfAddress(invitation.header('from') ?? ''),
      signal: invitation.signal,
      header: (name) => invitation.header(name.toLowerCase()),
      answer: (destination = {}) => (answering ??= publicPromise(() => answer(destination))),
      reject: (status) => {
        if (Number.isInteger(status) && status >= 400 && status <= 699)
          return invitation.reject(status);
        throw new RangeError(`A call is rejected with a status from 400 to 699, not ${status}`);
      },
    };
    const rejectCall = (): void => invitation.reject(503);
    this.terminators.add(rejectCall);
    const succeeded = await this.guard(() => onCall(incoming));
    this.terminators.delete(rejectCall);
    if (!succeeded || !answering) invitation.reject(succeeded ? 480 : 500);
    if (!succeeded)
      await answering?.then(
        (call) => call.hangUp(),
        () => undefined,
      );
  }

  private async call(destination: Destination, source: CallSource): Promise<Call> {
    const id = uniqueToken();
    return callOf(await this.connect(inviteTargetOf(destination, id), source), id, this.uriOf);
  }

  private async connect(target: InviteTarget, source: CallSource): Promise<Bridge> {
    const { signal } = source;
    if (this.closed) throw new CallEndedError();
    signal?.throwIfAborted();
    const bridge = new Bridge(this.guard);
    const setup = new AbortController();
    const end = (): void => void bridge.hangUp('application');
    const cancel = (): void => setup.abort(signal?.aborted ? signal.reason : new CallEndedError());
    signal?.addEventListener('abort', cancel);
    this.terminators.add(cancel).add(end);
    void bridge.ended.then(() => this.terminators.delete(end));
    try {
      await this.invite(bridge, target, { ...source, signal: setup.signal });
      if (target.afterwards) await bridge.mscml.ask(target.afterwards);
      return bridge;
    } catch (error) {
      end();
      throw setup.signal.aborted ? setup.signal.reason : error;
    } finally {
      signal?.removeEventListener('abort', cancel);
      this.terminators.delete(cancel);
    }
  }

  private async invite(
    bridge: Bridge,
    target: InviteTarget,
    { offer, invitation, signal }: CallSource,
  ): Promise<void> {
    const { server, caller } = bridge;
    const late = offer.length === 0;
    let failure: Error | undefined;
    caller.sdp = offer;
    bridge.answerer = late ? caller : server;
    // The caller is answered before the server gets its ACK, which may need the caller's answer.
    const answer = async ({ bodies }: SipResponse): Promise<Body[]> => {
      server.sdp = sdpOnly(bodies);
      failure = failureIn(bodies);
      if (!failure) caller.session = invitation?.accept(server.sdp, bridge.handlerFor(caller));
      return late ? (caller.sdp = await caller.answerTo(server.sdp)) : [];
    };
    const { session } = await this.agent.invite(this.uriOf(target.user), {
      bodies: [...offer, ...target.inInvite],
      handler: bridge.handlerFor(server),
      onProgress: ({ bodies }) => invitation?.progress(late ? [] : sdpOnly(bodies)),
      // Set on this INVITE only: the user agent would also use them to answer a caller's challenge.
      credentials: this.options.credentials,
      answer,
      signal,
    });
    server.session = session;
    if (bridge.active && !failure) return;
    void session.bye();
    throw failure ?? new CallEndedError();
  }
}
