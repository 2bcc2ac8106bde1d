// Everything that passes between a `Fax` and its terminal. All of it is plain data.

export interface FaxLimits {
  /** The most pages to receive. */
  maxPages: number;
  /** The largest size of the received file. */
  maxBytes: number;
  /** The longest fax, in media time and not by the clock. */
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

/**
 * Fax over audio, or over T.38 with the parameters agreed in SDP. Only transferred TCF is
 * supported.
 */
export type FaxMode = { type: 'audio' } | { type: 't38'; version: number; maxBitRate: number };

/** An IFP packet of T.38 with its 16-bit UDPTL sequence number. */
export interface IncomingPacket {
  sequence: number;
  ifp: Uint8Array;
}

export interface OutgoingPacket {
  ifp: Uint8Array;
  /**
   * How many times to send the datagram. Before a pause, no later packet would carry it as
   * redundancy.
   */
  copies: number;
}

export type StopReason = 'stopped' | 'disconnect';

export interface FaxProgress {
  /** The far end has proved to be a fax machine. */
  negotiated: boolean;
  /** The far end's identifier, or an empty string. */
  remoteId: string;
  pagesSent: number;
  pagesReceived: number;
}

export interface FaxOutcome {
  /** `error` is our own failure: the terminal crashed or hung. The others are RFC 5022 10.8's. */
  reason: 'complete' | 'notfax' | 'error' | StopReason;
  /** Every requested page was transferred. */
  succeeded: boolean;
  /** The error bits of RFC 5022 Table 6. */
  errorBits: number;
  /** What went wrong, in words. */
  problem?: string;
}

export type TerminalCommand =
  | { type: 'open'; setup: TerminalSetup; mode: FaxMode }
  | { type: 'mode'; mode: FaxMode }
  | { type: 'audio'; pcm: Int16Array }
  | { type: 't38'; packets: IncomingPacket[]; elapsedMs: number }
  | { type: 'stop'; reason: StopReason };

/** Each command gets one reply. */
export interface TerminalReply {
  pcm?: Int16Array;
  packets?: OutgoingPacket[];
  /** Only when it has changed. */
  progress?: FaxProgress;
  outcome?: FaxOutcome;
  /** The command threw, and the terminal can't be used any more. */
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
export type StartFaxHost = (events: HostEvents, directory: string) => TerminalHost;
