import { VIDEO_CODECS } from '../../../media/codecs/video/frame.js';
import type { Engine } from '../../../media/engine/engine.js';
import type { VideoTraffic } from '../../../media/engine/thread-meter.js';
import type { CallReporter } from '../../../events/call-reporter.js';
import type { CallEvent } from '../../../events/call-events.js';
import { byLabel, counter, type MetricFamily, gauge } from './family.js';

/** Video has its own metrics, so that the RTP metrics cover audio alone. */
export class VideoMetrics {
  private readonly calls = new Set<CallReporter>();

  constructor(private readonly engine: Engine) {}

  onEvent({ type }: CallEvent, call: CallReporter): void {
    if (type === 'video.changed' && call.video) this.calls.add(call);
    else if (type === 'video.changed' || type === 'call.ended') this.calls.delete(call);
  }

  families(): MetricFamily[] {
    const total = (count: keyof VideoTraffic) => () =>
      this.engine.meters.reduce((sum, meter) => sum + meter.videoTotal(count), 0);
    return [
      gauge('mscmld_video_calls', 'Calls that have video.', () => byLabel('codec', this.byCodec())),
      counter('mscmld_video_sent_packets_total', 'Video packets sent.', total('packetsSent')),
      counter(
        'mscmld_video_received_packets_total',
        'Video packets received.',
        total('packetsReceived'),
      ),
      counter(
        'mscmld_video_lost_packets_total',
        'Video packets that went missing.',
        total('packetsLost'),
      ),
      counter('mscmld_video_refresh_requests_total', 'Requests for a refresh frame by RTCP.', () =>
        byLabel('direction', {
          sent: total('refreshRequestsSent')(),
          received: total('refreshRequestsReceived')(),
        }),
      ),
    ];
  }

  private byCodec(): Record<string, number> {
    const counts = Object.fromEntries(VIDEO_CODECS.map((codec) => [codec, 0]));
    for (const { video } of this.calls) if (video) counts[video.codec]++;
    return counts;
  }
}
