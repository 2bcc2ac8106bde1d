// A leg's media statistics, in the forms of schema/openapi.json.
import type { LegReading, VideoReading } from '../../../media/engine/messages.js';
import type { LiveCall } from '../../../events/call-view.js';
import type { VideoState } from '../../../events/call-events.js';
import type { VideoQuality } from '../../../media/rtp/video/video-session.js';

export interface LiveAudio {
  levelDbm0?: number;
  talking: boolean;
  lossPercent?: number;
  jitterMs?: number;
}

export interface LiveVideo extends VideoState, Partial<VideoReading> {
  packetsLost?: number;
  lossPercent?: number;
  refreshRequestsSent?: number;
  refreshRequestsReceived?: number;
  watching?: Pick<LiveCall, 'id' | 'from'>;
}

type PacketCounts = Pick<VideoQuality, 'packetsLost' | 'packetsReceived'>;

function tenths(value: number): number {
  return Math.round(value * 10) / 10;
}

function lossPercentOf({ packetsLost, packetsReceived }: PacketCounts): number {
  const lost = Math.max(0, packetsLost);
  return tenths((100 * lost) / (lost + packetsReceived));
}

export function mediaOf({ levelDbm0, talking, quality }: LegReading): LiveAudio {
  const media = { levelDbm0: levelDbm0 && tenths(levelDbm0), talking };
  if (!quality?.packetsReceived) return media;
  return { ...media, lossPercent: lossPercentOf(quality), jitterMs: tenths(quality.jitterMs) };
}

export function videoOf(
  terms: VideoState,
  reading: LegReading | undefined,
  callOfLeg: (legId: number) => LiveCall | undefined,
): LiveVideo {
  const quality = reading?.quality?.video;
  if (!reading?.video || !quality) return terms;
  const watched = reading.watching === undefined ? undefined : callOfLeg(reading.watching);
  return {
    ...terms,
    ...reading.video,
    watching: watched && { id: watched.id, from: watched.from },
    packetsLost: Math.max(0, quality.packetsLost),
    lossPercent: quality.packetsReceived > 0 ? lossPercentOf(quality) : undefined,
    refreshRequestsSent: quality.refreshRequestsSent,
    refreshRequestsReceived: quality.refreshRequestsReceived,
  };
}
