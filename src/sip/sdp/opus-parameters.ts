import type { OpusPreferences } from '../../media/codecs/codec.js';
import { bandwidthOf, countIn, fmtpsOf, parametersIn } from './fmtp.js';
import type { MediaSection } from './parse.js';

// RFC 7587 6.1: a bit rate outside these is ignored.
const MIN_BITS_PER_SECOND = 6000;
const MAX_BITS_PER_SECOND = 510_000;
/** The IP, UDP and RTP headers of a packet, which b=AS counts (RFC 3550 6.2). */
const HEADER_BITS = 320;

/** The peer's preferences for the Opus that we send (RFC 7587 7.1). */
export function opusPreferencesOf(
  section: MediaSection,
  payloadType: number,
  ptimeMs: number,
): OpusPreferences {
  const parameters = parametersIn(fmtpsOf(section).get(payloadType) ?? '');
  const kilobits = bandwidthOf(section, 'AS', MAX_BITS_PER_SECOND / 1000) ?? 0;
  const limits = [
    countIn(parameters.get('MAXAVERAGEBITRATE'), MAX_BITS_PER_SECOND) ?? 0,
    bandwidthOf(section, 'TIAS', MAX_BITS_PER_SECOND) ?? 0,
    1000 * (kilobits - HEADER_BITS / ptimeMs),
  ].filter((limit) => limit >= MIN_BITS_PER_SECOND);
  return {
    maxBitsPerSecond: Math.min(MAX_BITS_PER_SECOND, ...limits),
    maxPlaybackHz: countIn(parameters.get('MAXPLAYBACKRATE'), 48000) ?? 48000,
    cbr: parameters.get('CBR') === '1',
    fec: parameters.get('USEINBANDFEC') === '1',
    dtx: parameters.get('USEDTX') === '1',
  };
}
