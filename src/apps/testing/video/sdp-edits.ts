// Adapts a `Negotiator`'s SDP to a phone. The server can send any video format, but a phone sends
// only its file's, or none.
import type { VideoTraits } from '../../../media/codecs/video/frame.js';
import { canPlay } from '../../../media/rtp/video/compatibility.js';
import { parseVideoFmtp } from '../../../sip/sdp/video-parameters.js';

const ENCODING_NAMES = { H264: 'H264', VP8: 'VP8', H263: 'H263-1998' };
const LEVEL_3_1 = 31;

export function editVideo(sdp: string, edit: (section: string) => string): string {
  return sdp
    .split(/^(?=m=)/m)
    .map((section) => (/^m=video [1-9]/.test(section) ? edit(section) : section))
    .join('');
}

export function withoutSending(section: string): string {
  return section.replace(/^a=sendrecv/m, 'a=recvonly').replace(/^a=sendonly/m, 'a=inactive');
}

function widened(
  fmtp: string,
  { codec, profile, width, height, annexes = [] }: VideoTraits,
): string {
  if (profile) {
    const id = Buffer.of(profile.idc, profile.constraints, Math.max(profile.level, LEVEL_3_1));
    return fmtp.replace(/(?<=profile-level-id=)\w+/, id.toString('hex'));
  }
  if (codec === 'VP8') return fmtp.replace(/;max-fs=\d+/, '');
  return [fmtp, `CUSTOM=${width},${height},1`, ...annexes.map((annex) => `${annex}=1`)].join(';');
}

/** Widens an offer's a=fmtp lines where the file's video exceeds the default parameters. */
export function fittedTo(section: string, traits: VideoTraits): string {
  return section.replace(/(?<=^a=fmtp:\d+ ).*/gm, (fmtp) => {
    const terms = parseVideoFmtp(ENCODING_NAMES[traits.codec], fmtp);
    return terms && canPlay(terms.format, traits, 0) ? fmtp : widened(fmtp, traits);
  });
}
