import type { VideoCodec } from '../media/codecs/video/frame.js';
import { ContentError } from '../content/content-error.js';
import type { MscmlResponse } from '../languages/mscml/responses.js';
import type { VideoConfig } from '../media/rtp/video/video-config.js';
import type { IncomingRequest } from '../sip/types.js';
import type { Entry, KeyEntry, Place, PublicEntry, VideoTerms } from './entries.js';
import type { Journal } from './event-bus.js';
import { shownCaller, shownText, shownUrl } from './redaction.js';
import { type Tags, tagsIn } from './tags.js';

export type FirstInvite = Pick<IncomingRequest, 'callId' | 'source' | 'header'>;
type Ending = Omit<Extract<PublicEntry, { type: 'call.ended' }>, 'type' | 'durationMs'>;

const MOST_WITHHELD_KEYS = 256;

function since(startMs: number): number {
  return Math.round(performance.now() - startMs);
}

function termsOf({ format, send, receive }: VideoConfig): VideoTerms {
  if (receive) return { codec: format.codec, direction: send ? 'sendrecv' : 'sendonly' };
  return { codec: format.codec, direction: send ? 'recvonly' : 'inactive' };
}

/** One call's name in the journal, and its way of writing there. */
export class CallRecord {
  readonly callId: string;
  /** The URI of the From header. */
  readonly from: string;
  /** Where the INVITE came from. */
  readonly address: string;
  /** Of the latest public entry; the first is 1. */
  sequence = 0;
  /** By `performance.now()`. Absent until the call has started. */
  startedAtMs: number | undefined;
  /** Absent while the call has none. */
  video: VideoTerms | undefined;
  private lastVideoCodec: VideoCodec | undefined;
  private masked = false;
  private over = false;
  private withheld: { entry: KeyEntry; key: string }[] = [];
  private parsedTags: Tags | undefined;

  constructor(
    /** Made by the server, so unlike a Call-ID it is unique, and safe in a URL. */
    readonly id: string,
    invite: FirstInvite,
    private readonly tagText: string | undefined,
    private readonly journal: Journal,
  ) {
    this.callId = invite.callId;
    this.from = shownCaller(invite.header('from') ?? '');
    this.address = invite.source.address;
  }

  get tags(): Tags {
    return (this.parsedTags ??= tagsIn(this.tagText ?? ''));
  }

  /**
   * Once asked for, it lasts for the call: keys typed for one request may stay buffered, and come
   * out in the response to any later one.
   */
  get masksDigits(): boolean {
    return this.masked;
  }

  report(entry: Entry): void {
    if (entry.type !== 'key' && entry.type !== 'masked') this.sequence++;
    this.journal.publish(entry, this);
  }

  started({ service, conference }: Place): void {
    this.startedAtMs = performance.now();
    const { from, address } = this;
    this.report({ type: 'call.started', service, conference, from, address });
    if (this.video) this.report({ type: 'video.changed', ...this.video });
  }

  /** Tells of a new codec or direction, or that video has gone; but nothing ahead of the start. */
  videoAgreed(config: VideoConfig | undefined): void {
    const terms = config && termsOf(config);
    if (terms?.codec === this.video?.codec && terms?.direction === this.video?.direction) return;
    this.video = terms;
    this.lastVideoCodec = terms?.codec ?? this.lastVideoCodec;
    if (this.startedAtMs === undefined || this.over) return;
    this.report({ type: 'video.changed', ...terms });
  }

  refused(status: number, cause: string): void {
    const { from, address } = this;
    this.report({ type: 'call.refused', from, address, status, cause: shownText(cause) });
  }

  ended(ending: Ending): void {
    if (this.startedAtMs === undefined) return;
    this.over = true;
    this.revealKeys();
    if (this.masked) this.journal.masked.retire(this.callId);
    const durationMs = since(this.startedAtMs);
    this.report({ type: 'call.ended', durationMs, ...ending, videoCodec: this.lastVideoCodec });
  }

  responded(response: MscmlResponse, askedAtMs: number): void {
    const { errorInfo, digits, code, text } = response;
    const masked = this.masked && digits !== undefined;
    this.report({
      type: 'request.ended',
      request: response.request,
      requestId: response.id,
      code,
      text: code === 200 ? text : shownText(text),
      durationMs: since(askedAtMs),
      reason: response.reason,
      digits: masked ? undefined : digits,
      masked: masked || undefined,
      // Which pattern matched may say what was typed.
      grammar: this.masked ? undefined : response.name,
      playDurationMs: response.playDurationMs,
      playOffsetMs: response.playOffsetMs,
      recordedBytes: response.recordedBytes,
      recordedMs: response.recordedMs,
      faxCode: response.faxCode,
      pagesSent: response.pagesSent,
      pagesReceived: response.pagesReceived,
      error: errorInfo && {
        code: errorInfo.code,
        text: shownText(errorInfo.text.replaceAll(errorInfo.context, shownUrl)),
        context: shownUrl(errorInfo.context),
      },
    });
  }

  /** Reports how `loading` ends, unless the call gives it up or ends first. */
  async fetching<T>(source: string, loading: Promise<T>): Promise<T> {
    const startMs = performance.now();
    const url = shownUrl(source);
    const tell = (code: number, cause?: string): void => {
      if (this.over) return;
      this.report({ type: 'prompt.fetched', url, code, cause, durationMs: since(startMs) });
    };
    try {
      const content = await loading;
      tell(200);
      return content;
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      tell(error.code, shownText(error.message.replaceAll(error.url, shownUrl)));
      throw error;
    }
  }

  recorded(url: string, bytes: number, durationMs: number): void {
    this.report({ type: 'recording.saved', url: shownUrl(url), bytes, durationMs });
  }

  maskDigits(): void {
    if (this.masked) return;
    this.masked = true;
    this.withheld = [];
    this.journal.masked.add(this.callId);
    this.report({ type: 'masked' });
  }

  /** Under a mask not even the number of keys is told. */
  keyPressed(key: string): void {
    if (this.masked) return;
    const entry: KeyEntry = { type: 'key' };
    if (this.withheld.push({ entry, key }) > MOST_WITHHELD_KEYS) this.withheld.shift();
    this.report(entry);
  }

  /** For when no key so far can reach a later request. */
  revealKeys(): void {
    for (const { entry, key } of this.withheld.splice(0)) entry.key = key;
  }
}
