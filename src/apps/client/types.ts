// The objects that an application holds.
import type {
  CollectOptions,
  ConferenceSettings,
  ContentOptions,
  FaxOptions,
  LegSettings,
  Prompt,
  RecordOptions,
  Stoppable,
} from './requests.js';
import type {
  CollectResult,
  FaxResult,
  KeypressEvent,
  LegResult,
  PlayResult,
  RecordResult,
  SignalEvent,
  TalkersEvent,
} from './results.js';

/** For answering a digest challenge. */
export interface Credentials {
  user: string;
  password: string;
}

/** Each is the text of a PEM file. */
export interface TlsOptions {
  /** The authorities to trust, in place of Node's own. */
  ca?: string;
  /** The client certificate, for a peer that asks for one. */
  cert?: string;
  key?: string;
}

export interface ClientOptions {
  /** Such as `sip:127.0.0.1:5060`, `sip:media.example.com;transport=tcp` or `sips:media.example.com`. */
  mediaServer: string;
  /** The address to listen on; 127.0.0.1 by default. */
  host?: string;
  /** For UDP and TCP; any free one by default. */
  port?: number;
  /** The address to give to peers, if it isn't `host`. */
  advertise?: string;
  /** Used only to answer the media server's challenges. */
  credentials?: Credentials;
  tls?: TlsOptions;
  /**
   * Runs for each caller. If it returns with no `answer` or `reject`, the caller gets 480. If it
   * throws, the call is ended. Without it, callers get 603.
   */
  onCall?: (incoming: IncomingCall) => unknown;
  /**
   * Receives errors thrown by `onCall` and listeners, except `CallEndedError`. By default,
   * `console.error`.
   */
  onError?: (error: unknown) => void;
}

export interface Client {
  readonly port: number;
  /** The URI at which a caller reaches `onCall`, with `user` as the number dialled. */
  uri(user: string): string;
  /** Opens a call for media that the application signals by itself, or for no media at all. */
  openCall(options?: OpenCallOptions): Promise<Call>;
  /** Creates a conference, which lasts as long as its control leg. */
  openConference(id: string, options: OpenConferenceOptions): Promise<Conference>;
  /** Hangs up every call and conference, and frees the port. */
  close(): Promise<void>;
}

export interface Destination {
  /** The ID of a conference. Without one, it is the IVR service. */
  conference?: string;
  /** In a conference, these apply from the first packet. */
  leg?: LegSettings;
}

export interface OpenCallOptions extends Destination {
  /** An offer. The answer is the call's `sdp`. */
  sdp?: string;
  /** Cancels the INVITE, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

export interface OpenConferenceOptions extends ConferenceSettings {
  reservedTalkers: number;
  /** Cancels the INVITE, and rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** A caller who is waiting for an answer. */
export interface IncomingCall {
  /** The user part of the URI that was dialled. */
  readonly user: string;
  /** The URI in the From header. It is not authenticated. */
  readonly from: string;
  /** Aborts if the caller gives up or is rejected. */
  readonly signal: AbortSignal;
  header(name: string): string | undefined;
  /** Connects the caller to the media server. If the server refuses, the caller is refused too. */
  answer(destination?: Destination): Promise<Call>;
  /** With a SIP status from 400 to 699. */
  reject(status: number): void;
}

export type EndedBy = 'caller' | 'server' | 'application' | 'failure';

/** What a call and a conference's control leg can both do. */
export interface Leg {
  /** The Call-ID of the dialog with the media server. */
  readonly callId: string;
  readonly active: boolean;
  /** Resolves when it is over, and its BYEs are settled. It never rejects. */
  readonly ended: Promise<EndedBy>;
  play(prompt: Prompt, options?: Stoppable): Promise<PlayResult>;
  playRecord(options: RecordOptions): Promise<RecordResult>;
  stop(): Promise<void>;
  manageContent(options: ContentOptions): Promise<void>;
  /** Never rejects. On a conference, it ends the calls in it too. */
  hangUp(): Promise<void>;
}

/** The video that a caller and the media server have agreed on. */
export interface CallVideo {
  /** `H264`, `VP8` or `H263`; with another server, any encoding name in upper case. */
  codec: string;
  /** Whether the caller may send video, and whether it receives any. Hold turns one or both off. */
  fromCaller: boolean;
  toCaller: boolean;
}

export interface Call extends Leg {
  /** The leg's ID in a conference, by which teams refer to it. */
  readonly id: string;
  /** The media server's latest session description. */
  readonly sdp: string;
  /** As of the latest offer and answer; undefined while the call has none. */
  readonly video: CallVideo | undefined;
  playCollect(options?: CollectOptions): Promise<CollectResult>;
  faxPlay(options: FaxOptions): Promise<FaxResult>;
  faxRecord(options: FaxOptions): Promise<FaxResult>;
  configureLeg(settings: LegSettings): Promise<LegResult>;
  /** Moves the call by re-INVITE. After a `SipError` it stays where it was. */
  moveTo(destination: Destination): Promise<void>;
  /** Returns a function that removes the listener. `configureLeg` turns the events on. */
  on(event: 'keypress', listener: (event: KeypressEvent) => unknown): () => void;
  on(event: 'signal', listener: (event: SignalEvent) => unknown): () => void;
}

export interface Conference extends Leg {
  readonly id: string;
  configure(settings: ConferenceSettings): Promise<void>;
  /** Returns a function that removes the listener. `activeTalkers` turns the events on. */
  on(event: 'talkers', listener: (event: TalkersEvent) => unknown): () => void;
}
