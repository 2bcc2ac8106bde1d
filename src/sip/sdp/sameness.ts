// Whether the same media goes to the same place. Keys, RTCP and the other formats that we would take
// don't count: they differ with who made the offer, though the peer has changed nothing.
import { isDeepStrictEqual } from 'node:util';
import type { StreamConfig } from '../../media/rtp/stream-config.js';
import type { VideoConfig } from '../../media/rtp/video/video-config.js';

export function sameStream(a: StreamConfig, b: StreamConfig): boolean {
  const essenceOf = ({ format, ptimeMs, remote, send, receive, t38 }: StreamConfig): string =>
    [format.codec, ptimeMs, remote?.address, remote?.port, send, receive, !t38].join();
  return essenceOf(a) === essenceOf(b);
}

export function sameVideo(a: VideoConfig | undefined, b: VideoConfig | undefined): boolean {
  if (!a || !b) return a === b;
  const essenceOf = ({ format, remote, send, receive }: VideoConfig): unknown[] => [
    { ...format, parameterSets: undefined },
    remote?.address,
    remote?.port,
    send,
    receive,
  ];
  return isDeepStrictEqual(essenceOf(a), essenceOf(b));
}
