// Whether two negotiations give the same media at the same address. Keys, RTCP and alternative
// formats are ignored: they depend on which side made the offer, even if the peer changed nothing.
import { isDeepStrictEqual } from 'node:util';
import type { StreamConfig } from '../../media/rtp/stream-config.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';

export function sameStream(a: StreamConfig, b: StreamConfig): boolean {
  const comparedFields = ({ format, ptimeMs, remote, send, receive, t38 }: StreamConfig): string =>
    [format.codec, ptimeMs, remote?.address, remote?.port, send, receive, !t38].join();
  return comparedFields(a) === comparedFields(b);
}

export function sameVideo(a: VideoConfig | undefined, b: VideoConfig | undefined): boolean {
  if (!a || !b) return a === b;
  const comparedFields = ({ format, remote, send, receive }: VideoConfig): unknown[] => [
    { ...format, parameterSets: undefined },
    remote?.address,
    remote?.port,
    send,
    receive,
  ];
  return isDeepStrictEqual(comparedFields(a), comparedFields(b));
}
