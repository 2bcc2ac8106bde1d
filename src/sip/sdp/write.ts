import { isIP } from 'node:net';
import { write, type MediaDescription, type SessionDescription } from 'sdp-transform';
import type { CryptoLine } from './crypto-lines.js';
import { TELEPHONE_EVENT, type SdpFormat } from './formats.js';
import type { ParsedSdp, MediaDirection, MediaSection } from './parse.js';

/** What identifies an m-line from one exchange to the next. */
export type MediaSlot = Pick<MediaSection, 'type' | 'protocol' | 'formats' | 'mid'>;

export interface AudioMediaOptions {
  port: number;
  formats: SdpFormat[];
  direction: MediaDirection;
  ptimeMs: number;
  rtcpMux: boolean;
  crypto: CryptoLine[];
  /** Lets the peer use Opus's DTX, as it has let us. */
  dtx?: boolean;
}

export interface Origin {
  address: string;
  sessionId: number;
  version: number;
}

const PARAMETERS: Record<string, string | undefined> = {
  [TELEPHONE_EVENT]: '0-15',
  // We mix at 16 kHz, so a wider band would be wasted (RFC 7587 6.1).
  opus: 'maxplaybackrate=16000;sprop-maxcapturerate=16000',
};

// The session has no attributes, and sdp-transform would look for some sixty. Its types lack the
// option that prevents it.
const SESSION_LINES = ['v', 'o', 's', 'c', 't'];
const writeOnly: (session: SessionDescription, options: { outerOrder: string[] }) => string = write;

/** Finds an m-line that was disabled, to use it again (RFC 3264 8.1); else adds one. */
export function slotFor(slots: MediaSlot[], type: 'audio' | 'video', protocol: string): number {
  const disabled = slots.findIndex((slot) => slot.type === type && slot.protocol === protocol);
  return disabled >= 0 ? disabled : slots.push({ type, protocol, formats: [] }) - 1;
}

export function cryptoAttributes(lines: CryptoLine[]): MediaDescription['crypto'] {
  return lines.map(({ tag, key }) => ({
    id: tag,
    suite: key.suite,
    config: `inline:${key.secret}`,
  }));
}

export function declinedMedia({ type, protocol, formats, mid }: MediaSlot): MediaDescription {
  // The grammar wants a format even here (RFC 3264 6).
  return { type, port: 0, protocol, payloads: formats[0] ?? '0', mid, rtp: [], fmtp: [] };
}

export function audioMedia(
  { protocol, mid }: MediaSlot,
  terms: AudioMediaOptions,
): MediaDescription {
  const { port, formats, direction } = terms;
  return {
    type: 'audio',
    port,
    protocol,
    mid,
    direction,
    payloads: formats.map(({ payloadType }) => payloadType).join(' '),
    rtp: formats.map(({ payloadType, name, clockRate }) => ({
      payload: payloadType,
      codec: name,
      rate: clockRate,
      encoding: name === 'opus' ? 2 : undefined,
    })),
    fmtp: formats.flatMap(({ payloadType, name }) => {
      const config = PARAMETERS[name];
      const dtx = name === 'opus' && terms.dtx ? ';usedtx=1' : '';
      return config ? [{ payload: payloadType, config: config + dtx }] : [];
    }),
    crypto: cryptoAttributes(terms.crypto),
    ptime: terms.ptimeMs,
    rtcpMux: terms.rtcpMux ? 'rtcp-mux' : undefined,
  };
}

export function writeDescription(
  { address, sessionId, version }: Origin,
  timing: ParsedSdp['timing'],
  media: MediaDescription[],
): string {
  const ipVer = isIP(address);
  const session = {
    version: 0,
    origin: {
      username: 'mscmld',
      sessionId,
      sessionVersion: version,
      netType: 'IN',
      ipVer,
      address,
    },
    name: '-',
    connection: { version: ipVer, ip: address },
    timing,
    media,
  };
  return writeOnly(session, { outerOrder: SESSION_LINES });
}
