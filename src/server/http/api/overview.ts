import type { Engine } from '../../../media/engine/engine.js';
import type { CallView, LiveCall } from '../../../events/call-view.js';
import { VERSION } from '../../../support/package-files.js';
import { withoutUrlCredentials } from '../credentials.js';
import type { SipHistory, RecentCall } from '../history/history.js';
import { type Ladder, ladderOf } from '../history/ladder.js';
import type { Masking } from '../redact.js';
import { livePage } from './live-page.js';
import type { Selection } from './selection.js';

const LONGEST_ADDRESS = 256;

/** These are queried only while a client is asking. */
export interface OverviewSources {
  calls: CallView;
  engine: Pick<Engine, 'inspect' | 'threadStats'>;
  /** Where a phone would call, such as `127.0.0.1:5060`. */
  sipAddress: () => string;
  /** Why no new call would be taken now, such as "draining"; undefined if one would. */
  whyNotReady: () => string | undefined;
}

function recentCall({ invite, peer, ...progress }: RecentCall): object {
  const shown = (text = ''): string => withoutUrlCredentials(text).slice(0, LONGEST_ADDRESS);
  const [from, target] = [shown(invite.header('from')), shown(invite.target)];
  return { callId: invite.callId, from, target, address: peer.address, ...progress };
}

/** Builds the API's responses, in the forms of schema/openapi.json. */
export class Overview {
  constructor(
    private readonly sources: OverviewSources,
    private readonly history: SipHistory,
  ) {}

  /** One update ("frame") for each selection, all from the same snapshot of the calls. */
  frames(selections: Selection[]): Promise<object[]> {
    const { engine, calls } = this.sources;
    const live = calls.calls();
    const summary = this.summary(live);
    const frames = selections.map(async (selection) => {
      const { view, search, offset, limit, callId } = selection;
      const ladderVersion = callId === undefined ? undefined : this.ladderVersion(callId, live);
      const frame = { summary, ladderVersion };
      if (view !== 'recent') return { ...frame, live: await livePage(live, selection, engine) };
      const page = this.history.calls(search, offset, limit);
      return { ...frame, recent: { total: page.total, calls: page.calls.map(recentCall) } };
    });
    return Promise.all(frames);
  }

  ladder(callId: string): Ladder {
    return ladderOf(this.history, callId, this.masking(callId, this.sources.calls.calls()));
  }

  private summary(live: LiveCall[]): object {
    const { calls, engine, sipAddress, whyNotReady } = this.sources;
    return {
      timeMs: Date.now(),
      version: VERSION,
      sipAddress: sipAddress(),
      notReady: whyNotReady(),
      calls: live.length,
      conferences: calls.counts().conferences,
      conferenceLegs: live.filter(({ service }) => service === 'conf').length,
      videoCalls: live.filter(({ video }) => video).length,
      threadLoads: engine.threadStats().map(({ load }) => Math.round(load * 1000) / 1000),
    };
  }

  private masking(callId: string, live: LiveCall[]): Masking {
    if (this.sources.calls.masksDigits(callId)) return true;
    return live.some((call) => call.callId === callId) && 'not-yet';
  }

  private ladderVersion(callId: string, live: LiveCall[]): string {
    return `${this.history.serialsOf(callId).at(-1) ?? 'none'}-${this.masking(callId, live)}`;
  }
}
