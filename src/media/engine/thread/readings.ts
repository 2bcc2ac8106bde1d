// Statistics that a media thread computes only on request.
import { powerToDbm0 } from '../../dsp/level.js';
import type { JitterSurvey, LegReading } from '../messages.js';
import type { Leg } from './leg.js';
import type { Room } from './room.js';
import { SPEECH_POWER } from './room-member.js';
import { videoChannelOf } from './video/video-attachment.js';
import { videoReadingOf } from './video/video-reading.js';

export function readingOf(leg: Leg, room: Room | undefined): LegReading {
  const member = room?.memberFor(leg);
  const video = videoChannelOf(leg);
  return {
    id: leg.id,
    levelDbm0: leg.power > 0 ? powerToDbm0(leg.power) : undefined,
    talking: member ? member.talking : leg.power >= SPEECH_POWER,
    mixed: member?.chosen ?? false,
    quality: leg.quality(),
    watching: video?.sourceSelector.watching?.legId,
    video: video && videoReadingOf(video, room),
  };
}

/** Also adds each leg's traffic to the thread's totals. */
export function survey(legs: Iterable<Leg>): JitterSurvey {
  const jitter = { streams: 0, sumMs: 0, worstMs: 0 };
  for (const leg of legs) {
    const quality = leg.channel.countTraffic();
    leg.attachments?.countTraffic();
    if (!quality?.packetsReceived) continue;
    jitter.streams++;
    jitter.sumMs += quality.jitterMs;
    jitter.worstMs = Math.max(jitter.worstMs, quality.jitterMs);
  }
  return jitter;
}
