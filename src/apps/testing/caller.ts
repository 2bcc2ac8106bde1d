import { closeWhenIdle } from '../client/close-when-idle.js';
import { MSCML_TYPE } from '../../languages/mscml/write.js';
import { readXml, type XmlElement } from '../../languages/mscml/xml.js';
import { asksForKeyframe, mscmlBody, sdpBody, sdpIn } from '../../services/call/bodies.js';
import type {
  AnswerableRequest,
  Body,
  Credentials,
  EndCause,
  ExtraHeaders,
  Session,
  SipResponse,
  TlsOptions,
  Trace,
} from '../../sip/types.js';
import { UserAgent } from '../../sip/user-agent.js';
import { deferred } from '../../support/async.js';
import { Inbox } from './inbox.js';
import { Phone, type PhoneOptions } from './phone.js';
import { MEDIA_CONTROL_TYPE, SDP_TYPE } from '../../sip/body-types.js';

/** An element of a response or notification: its attributes, its name as `tag`, and its children. */
export type Element = { tag: string; children: Element[] } & Record<string, unknown>;

export interface InviteContent {
  /** A request such as `<configure_leg mixmode="mute"/>`, or a whole MSCML document. */
  mscml?: string;
  /** Leaves the SDP out of the INVITE, and answers the server's offer in the ACK. */
  lateOffer?: boolean;
  /** Edits our SDP before it is sent. */
  editSdp?: (sdp: string) => string;
}

export interface DialOptions extends PhoneOptions, InviteContent {
  headers?: ExtraHeaders;
  signal?: AbortSignal;
  trace?: Trace;
  credentials?: Credentials;
  tls?: TlsOptions;
  /** Called when a provisional response brings an SDP answer, and so audio can start. */
  onEarlyMedia?: (caller: Caller) => void;
}

function documentOf(mscml: string): Body {
  if (/<MediaServerControl/i.test(mscml)) return mscmlBody(mscml);
  return mscmlBody(
    `<MediaServerControl version="1.0"><request>${mscml}</request></MediaServerControl>`,
  );
}

function elementOf({ name, attributes, children }: XmlElement): Element {
  return { ...attributes, tag: name, children: children.map(elementOf) };
}

/** A phone and an application server in one: it places a call, sends MSCML, and has the audio. */
export class Caller {
  /** Every `<response>` and notification so far, the one in a 200 included. */
  readonly received: Element[] = [];
  /** The last 200 to an INVITE. */
  answer!: SipResponse;
  private readonly end = deferred<EndCause>();
  /** Resolves when the call is over. */
  readonly ended = this.end.promise;
  private readonly responses = new Inbox<Element>('MSCML response');
  private readonly notifications = new Inbox<Element>('MSCML notification');
  session!: Session;
  /**
   * The SDP answer came in a provisional response, and the 2xx only repeats it (RFC 3261 section
   * 13.2.1).
   */
  private answeredEarly = false;
  private awaitsAck = false;

  private constructor(
    readonly phone: Phone,
    private readonly agent: UserAgent,
  ) {}

  /** Rejects with a `Refusal` whose `code` is the SIP status. */
  static async dial(uri: string, options: DialOptions = {}): Promise<Caller> {
    const { host = '127.0.0.1', network, headers, signal, trace, credentials, tls } = options;
    const phone = await Phone.open(options);
    const agent = await UserAgent.start({
      host,
      port: 0,
      accept: [SDP_TYPE, MSCML_TYPE, ...(phone.video ? [MEDIA_CONTROL_TYPE] : [])],
      network,
      trace,
      credentials,
      tls,
    });
    const caller = new Caller(phone, agent);
    try {
      const { session, response } = await agent.invite(uri, {
        ...caller.inviteBodies(options),
        headers,
        signal,
        onProgress: (progress) => caller.onProvisional(progress, options),
        handler: {
          reinvite: (request) => caller.answerReinvite(request),
          ack: (bodies) => caller.onAck(bodies),
          info: (request) => {
            request.accept();
            if (asksForKeyframe(request.bodies)) phone.video?.keyframeRequested();
            caller.receiveMscml(request.bodies);
          },
          ended: (cause) => caller.finish(cause),
        },
      });
      caller.session = session;
      caller.onAnswer(response, options);
      return caller;
    } catch (error) {
      await Promise.all([phone.close(), closeWhenIdle(agent)]);
      throw error;
    }
  }

  /** Sends a request in an INFO. Resolves with the INFO's 200, not with the MSCML response. */
  async send(mscml: string): Promise<void> {
    await this.session.info([documentOf(mscml)]);
  }

  /** The oldest response that has not been taken yet. */
  nextResponse(withinMs?: number): Promise<Element> {
    return this.responses.take(withinMs);
  }

  /** The oldest `<keypress>`, `<signal>` or `<conference>` that has not been taken yet. */
  nextNotification(withinMs?: number): Promise<Element> {
    return this.notifications.take(withinMs);
  }

  async ask(mscml: string, withinMs?: number): Promise<Element> {
    await this.send(mscml);
    return this.nextResponse(withinMs);
  }

  /** With a `uri` that names another service, moves the call there. */
  async reinvite(options: InviteContent & { uri?: string } = {}): Promise<void> {
    const { bodies, answer } = this.inviteBodies(options);
    this.onAnswer(await this.session.reinvite(bodies, { uri: options.uri, answer }), options);
  }

  async hangUp(): Promise<void> {
    await this.session.bye();
    await this.close();
  }

  /** Frees its ports, with no BYE. */
  async close(): Promise<void> {
    await Promise.all([this.agent.close(), this.phone.close()]);
  }

  private inviteBodies({ mscml, lateOffer, editSdp = (sdp) => sdp }: InviteContent): {
    bodies: Body[];
    answer?: (response: SipResponse) => Body[];
  } {
    const bodies = mscml === undefined ? [] : [documentOf(mscml)];
    if (!lateOffer) return { bodies: [sdpBody(editSdp(this.phone.offer())), ...bodies] };
    const answer = (response: SipResponse): Body[] => [
      sdpBody(editSdp(this.phone.answer(sdpIn(response.bodies) ?? ''))),
    ];
    return { bodies, answer };
  }

  private onAnswer(response: SipResponse, { lateOffer }: InviteContent): void {
    this.answer = response;
    if (!lateOffer && !this.answeredEarly) this.phone.accept(sdpIn(response.bodies) ?? '');
    this.answeredEarly = false;
    this.receiveMscml(response.bodies);
  }

  private onProvisional({ bodies }: SipResponse, { lateOffer, onEarlyMedia }: DialOptions): void {
    const answer = sdpIn(bodies);
    if (answer === undefined || lateOffer || this.answeredEarly) return;
    this.phone.accept(answer);
    this.answeredEarly = true;
    onEarlyMedia?.(this);
  }

  private answerReinvite(request: AnswerableRequest): void {
    const offer = sdpIn(request.bodies);
    this.awaitsAck = offer === undefined;
    request.accept([sdpBody(offer === undefined ? this.phone.offer() : this.phone.answer(offer))]);
  }

  private onAck(bodies: Body[]): void {
    const answer = sdpIn(bodies);
    if (this.awaitsAck && answer !== undefined) this.phone.accept(answer);
    this.awaitsAck = false;
  }

  private receiveMscml(bodies: Body[]): void {
    for (const { content, charset } of bodies.filter(({ type }) => type === MSCML_TYPE)) {
      const [message] = elementOf(readXml(content, charset)).children;
      const element = message.tag === 'response' ? message : message.children[0];
      this.received.push(element);
      (message.tag === 'response' ? this.responses : this.notifications).put(element);
    }
  }

  private finish(cause: EndCause): Promise<void> {
    this.end.resolve(cause);
    this.responses.close(`the call ended (${cause})`);
    this.notifications.close(`the call ended (${cause})`);
    return this.phone.close();
  }
}
