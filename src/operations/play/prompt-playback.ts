import { setMaxListeners } from 'node:events';
import type { Clip } from '../../media/codecs/clip.js';
import { videoMismatchOf } from '../../content/prompts/tracks/describe-video.js';
import { ContentError, ContentForbidden, withoutCredentials } from '../../content/content-error.js';
import type { Encoding, LoadOptions } from '../../content/prompts/library.js';
import type { Playback } from '../../media/engine/endpoint-handle.js';
import type { PlaybackItem, LoadStatus } from '../../media/engine/messages.js';
import { VideoHandle } from '../../media/engine/video-handle.js';
import { type Deferred, deferred } from '../../support/async.js';
import type { CallContext } from '../call-context.js';
import type { PlayResult } from './prompt.js';
import { entriesOf, type Sequence, type SequenceItem, unplayed } from './sequence.js';

const MAX_ITEMS = 2000;
const LONGEST_SEQUENCE_MS = 4 * 3600_000;
// Loading pauses when it is this far ahead, until the player asks for more.
const LOAD_AHEAD_MS = 60_000;
// Items are fetched this many at once, so that short ones from a slow origin leave no gaps.
const FETCHED_TOGETHER = 4;

/** An item that has yet to reach the player, with its audio or list entries once it is being fetched. */
interface Upcoming {
  item: SequenceItem;
  fetched?: Promise<PlaybackItem | SequenceItem[]>;
}

/** Makes its AbortSignal on first use: that is costly, and a cached prompt never needs one. */
class LazyOptions implements LoadOptions {
  constructor(
    readonly encoding: Encoding | undefined,
    private readonly controller: AbortController,
  ) {}

  get signal(): AbortSignal {
    setMaxListeners(0, this.controller.signal);
    return this.controller.signal;
  }
}

/** One playing of a sequence: loads its items in order, while the earlier ones are being heard. */
export class PromptPlayback {
  readonly finished: Promise<PlayResult>;
  private readonly playback: Playback | undefined;
  private readonly loading = new AbortController();
  private stillLoading = true;
  private abandoned = false;
  private demand: Deferred<void> | undefined;
  private loadedMs = 0;
  private allowanceMs: number;
  private forbidden: ContentError | undefined;
  /** What ended the loading early. */
  private error: unknown;

  constructor(
    private readonly sequence: Sequence,
    private readonly call: CallContext,
  ) {
    const { rules } = sequence;
    this.allowanceMs = rules.offsetMs + LOAD_AHEAD_MS;
    if (rules.repeat === 0 || rules.durationMs === 0) {
      this.finished = Promise.resolve({ ...unplayed(sequence), reason: 'completed' });
      return;
    }
    this.playback = call.endpoint.play(rules, () => {
      this.allowanceMs = Math.max(this.allowanceMs, this.loadedMs + LOAD_AHEAD_MS);
      this.demand?.resolve();
    });
    this.finished = this.resultOf(this.playback);
    void this.loadAll().then((loadStatus) => {
      this.stillLoading = false;
      if (loadStatus === 'failure') this.abandon();
      this.playback?.append([], loadStatus);
    });
  }

  skip(byMs: number): void {
    this.playback?.skip(byMs);
  }

  stop(): void {
    this.playback?.stop();
  }

  private async resultOf(playback: Playback): Promise<PlayResult> {
    const { ending, durationMs, offsetMs } = await playback.finished;
    if (this.stillLoading) this.abandon();
    this.demand?.resolve();
    if (ending !== 'reached-failure') {
      return { durationMs, offsetMs, reason: ending === 'finished' ? 'completed' : 'stopped' };
    }
    const { error } = this;
    if (error instanceof ContentError) return { durationMs, offsetMs, reason: 'error', error };
    throw error;
  }

  private abandon(): void {
    this.abandoned = true;
    this.loading.abort();
  }

  private async loadAll(): Promise<LoadStatus> {
    try {
      const upcoming = this.sequence.items.map((item): Upcoming => ({ item }));
      for (let count = 1; upcoming.length > 0; count++) {
        await this.waitForDemand();
        this.checkLimits(count, upcoming[0].item);
        await this.loadNext(upcoming);
      }
      // Failed items are skipped, but if nothing loaded and an item was forbidden, the client is told.
      if (this.forbidden && this.loadedMs === 0) throw this.forbidden;
      return 'end';
    } catch (error) {
      this.error = error;
      return 'failure';
    }
  }

  private async waitForDemand(): Promise<void> {
    if (this.loadedMs > this.allowanceMs && !this.abandoned) {
      await (this.demand = deferred()).promise;
    }
    if (this.abandoned) this.loading.signal.throwIfAborted();
  }

  private checkLimits(count: number, item: SequenceItem): void {
    if (count <= MAX_ITEMS && this.loadedMs <= LONGEST_SEQUENCE_MS) return;
    const limit = `${MAX_ITEMS} items or ${LONGEST_SEQUENCE_MS / 3600_000} hours`;
    throw new ContentError(413, `The prompt is over ${limit}`, item.kind === 'url' ? item.url : '');
  }

  /** Hands the first item's audio to the player, or puts its list's entries in its place. */
  private async loadNext(upcoming: Upcoming[]): Promise<void> {
    for (const each of upcoming.slice(0, FETCHED_TOGETHER)) {
      if (each.fetched) continue;
      each.fetched = this.fetch(each.item);
      // A failure is handled when the item is reached. This keeps it from being unhandled till then.
      each.fetched.catch(() => undefined);
    }
    const next = await upcoming
      .shift()
      ?.fetched?.catch((error: unknown) => this.skipOrThrow(error));
    if (Array.isArray(next)) upcoming.unshift(...next.map((item) => ({ item })));
    else if (next) {
      this.loadedMs += next.clip ? next.clip.narrow.length / 8 : next.silenceMs;
      this.playback?.append([next], 'more');
    }
  }

  private async fetch(item: SequenceItem): Promise<PlaybackItem | SequenceItem[]> {
    const { reporter, server } = this.call;
    const { library } = server;
    if (item.kind === 'silence') return item;
    if (item.kind === 'word')
      return { clip: await library.loadFile(item.path), ...item.gainAndSpeed };
    const options = new LazyOptions(item.encoding, this.loading);
    const content =
      item.loaded ?? (await reporter.fetching(item.url, library.load(item.url, options)));
    if ('urls' in content) return entriesOf(item, content.urls);
    const { clip } = content;
    if (clip.video || clip.leftOut) this.logLeftOut(clip, item.url);
    return { clip, ...item.gainAndSpeed };
  }

  /** A file's video is reported as left out only on a call that has video. */
  private logLeftOut({ video, leftOut }: Clip, url: string): void {
    const { leg, log } = this.call;
    const format = VideoHandle.of(leg)?.config?.format;
    const causes = {
      audio: leftOut?.audio,
      video: format && (video ? videoMismatchOf(video, format) : leftOut?.video),
    };
    for (const [track, cause] of Object.entries(causes)) {
      if (!cause) continue;
      log.warn({ url: withoutCredentials(url), track, cause }, 'Left out a track of a prompt item');
    }
  }

  private skipOrThrow(error: unknown): undefined {
    if (!(error instanceof ContentError) || this.sequence.stopOnError) throw error;
    if (error instanceof ContentForbidden) this.forbidden ??= error;
    const { url, code, message: cause } = error;
    this.call.log.warn({ url, code, cause }, 'Skipped a prompt item');
  }
}
