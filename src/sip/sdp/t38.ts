// T.38 over UDPTL in SDP (T.38 Annex D).
import type { MediaDescription } from 'sdp-transform';
import type { PayloadFormat, StreamConfig, T38Parameters } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { idleStream } from './audio-agreement.js';
import { peerReceives, peerSends, type MediaSection } from './parse.js';
import { remoteOf } from './remote.js';
import type { MediaSlot } from './write.js';

export const T38_SLOT: MediaSlot = { type: 'image', protocol: 'udptl', formats: ['t38'] };
/** Version 0 is the one that every gateway speaks; the later ones add nothing below V.34. */
export const OUR_T38: T38Parameters = { version: 0, maxBitRate: 14400, maxDatagramBytes: 400 };
const BIT_RATES = [14400, 12000, 9600, 7200, 4800, 2400];

export function isT38({ type, protocol, formats }: MediaSlot): boolean {
  return type === 'image' && /^udptl$/i.test(protocol) && /^t38$/i.test(formats[0] ?? '');
}

/** `format` is the audio that the leg last had. Throws a `Refusal`. */
export function t38Stream(
  section: MediaSection,
  ourAddress: string,
  format: PayloadFormat,
): StreamConfig {
  const { t38 } = section;
  if (/^localTCF$/i.test(t38.get('t38faxratemanagement') ?? '')) {
    throw new Refusal(488, 'T.38 over UDPTL needs T38FaxRateManagement:transferredTCF');
  }
  const theirRate = Number(t38.get('t38maxbitrate'));
  const remote = remoteOf(section, ourAddress, true);
  return {
    ...idleStream(format),
    ...(remote && { remote }),
    send: remote !== undefined && peerReceives(section),
    receive: remote !== undefined && peerSends(section),
    t38: {
      version: OUR_T38.version,
      maxBitRate: BIT_RATES.find((rate) => rate <= theirRate) ?? OUR_T38.maxBitRate,
      maxDatagramBytes: Number(t38.get('t38faxmaxdatagram')) || OUR_T38.maxDatagramBytes,
    },
  };
}

export function t38Media(
  slot: MediaSlot,
  port: number,
  { version, maxBitRate }: T38Parameters,
): MediaDescription {
  const attributes = [
    `T38FaxVersion:${version}`,
    `T38MaxBitRate:${maxBitRate}`,
    'T38FaxRateManagement:transferredTCF',
    `T38FaxMaxDatagram:${OUR_T38.maxDatagramBytes}`,
    'T38FaxUdpEC:t38UDPRedundancy',
  ];
  const { type, protocol, formats, mid } = slot;
  const invalid = attributes.map((value) => ({ value }));
  // `invalid` is sdp-transform's name for the attributes that it has no grammar for.
  return { type, port, protocol, payloads: formats[0], mid, rtp: [], fmtp: [], invalid };
}
