// Everything that passes between a `Fax` and its terminal. All of it is plain data.

export interface FaxLimits {
  /** Of pages received. */
  maxPages: number;
  /** Of the received file. */
  maxBytes: number;
  /** Of the whole fax, counted in the time that it is fed. */
  maxDurationMs: number;
}

/** With both `send` and `receivePath` it is a turnaround poll (RFC 5022 Tables 4 and 5). */
export interface TerminalSetup {
  calling: boolean;
  send: { path: string; pages: number } | undefined;
  receivePath: string | undefined;
  localId: string;
  remoteId: string | undefined;
  ecm: boolean;
  limits: FaxLimits;
}

/** For T.38, the figures are those that SDP agreed. Only transferred TCF is spoken. */
export type Carrier = { type: 'audio' } | { type: 't38'; version: number; maxBitRate: number };

/** An IFP packet of T.38 with its 16-bit UDPTL sequence number. */
export interface IncomingPacket {
  sequence: number;
  ifp: Uint8Array;
}

export interface OutgoingPacket {
  ifp: Uint8Array;
  /** How often to send its datagram. Before a pause, no later packet would make up for its loss. */
  copies: number;
}

export type StopReason = 'stopped' | 'disconnect';

export interface Progress {
  /** The far end has proved to be a fax machine. */
  negotiated: boolean;
  /** The far end's identifier, or an empty string. */
  remoteId: string;
  pagesSent: number;
  pagesReceived: number;
}

export interface Ending {
  /** `error` is our own failure: the terminal crashed or hung. The others are RFC 5022 10.8's. */
  reason: 'complete' | 'notfax' | 'error' | StopReason;
  /** All that was to be done was done. */
  succeeded: boolean;
  /** The bits of Table 6 that name a trouble. */
  troubles: number;
  /** What went wrong, in words. */
  problem?: string;
}

export type TerminalCommand =
  | { type: 'open'; setup: TerminalSetup; carrier: Carrier }
  | { type: 'carrier'; carrier: Carrier }
  | { type: 'audio'; pcm: Int16Array }
  | { type: 't38'; packets: IncomingPacket[]; elapsedMs: number }
  | { type: 'stop'; reason: StopReason };

/** Each command gets one reply. */
export interface TerminalReply {
  pcm?: Int16Array;
  packets?: OutgoingPacket[];
  /** Only when it has changed. */
  progress?: Progress;
  ending?: Ending;
  /** The command threw, and the terminal is of no more use. */
  failure?: { code: number; message: string };
}

export interface HostEvents {
  reply(reply: TerminalReply): void;
  died(cause: string): void;
}

/** Where one terminal runs. */
export interface TerminalHost {
  post(command: TerminalCommand): void;
  /** Resolves once the terminal can no longer touch its files. */
  close(): Promise<void>;
}

/** `directory` holds the terminal's files. */
export type StartHost = (events: HostEvents, directory: string) => TerminalHost;
