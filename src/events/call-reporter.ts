import type { VideoCodec } from '../media/codecs/video/frame.js';
import { ContentError } from '../content/content-error.js';
import type { VideoConfig } from '../media/rtp/video/video-config.js';
import type { IncomingRequest } from '../sip/types.js';
import type {
  CallEvent,
  KeyEvent,
  CallLocation,
  PublicEvent,
  RequestEnded,
  RequestError,
  VideoState,
} from './call-events.js';
import type { MaskedCalls } from './masked-calls.js';
import { redactFrom, redactUrlsIn, redactUrl } from './redaction.js';
import { type Tags, tagsIn } from './tags.js';

export type FirstInvite = Pick<IncomingRequest, 'callId' | 'source' | 'header'>;
type CallEndFields = Omit<Extract<PublicEvent, { type: 'call.ended' }>, 'type' | 'durationMs'>;

/** A request's result, as its front end reports it. The reporter masks and redacts it. */
export interface RequestResult extends Omit<
  RequestEnded,
  'type' | 'requestId' | 'durationMs' | 'masked' | 'grammar' | 'error'
> {
  id?: string;
  /** The name of the grammar that matched. */
  name?: string;
  errorInfo?: RequestError;
}

/** What a reporter needs of the event bus. */
export interface EventPublisher {
  readonly masked: MaskedCalls;
  publish(event: CallEvent, call: CallReporter): void;
}

const MAX_WITHHELD_KEYS = 256;

function since(startMs: number): number {
  return Math.round(performance.now() - startMs);
}

function videoStateOf({ format, send, receive }: VideoConfig): VideoState {
  if (receive) return { codec: format.codec, direction: send ? 'sendrecv' : 'sendonly' };
  return { codec: format.codec, direction: send ? 'recvonly' : 'inactive' };
}

/** Reports what happens to one call to the event bus. It masks digits and redacts credentials. */
export class CallReporter {
  readonly callId: string;
  /** The URI of the From header. */
  readonly from: string;
  /** Where the INVITE came from. */
  readonly address: string;
  /** The sequence number of the latest public event; the first is 1. */
  sequence = 0;
  /** By `performance.now()`. Absent until the call has started. */
  startedAtMs: number | undefined;
  /** Absent while the call has no video. */
  video: VideoState | undefined;
  private lastVideoCodec: VideoCodec | undefined;
  private masked = false;
  private over = false;
  private withheld: { event: KeyEvent; key: string }[] = [];
  private parsedTags: Tags | undefined;

  constructor(
    /** Made by the server, so unlike a Call-ID it is unique, and safe in a URL. */
    readonly id: string,
    invite: FirstInvite,
    private readonly tagText: string | undefined,
    private readonly eventBus: EventPublisher,
  ) {
    this.callId = invite.callId;
    this.from = redactFrom(invite.header('from') ?? '');
    this.address = invite.source.address;
  }

  get tags(): Tags {
    return (this.parsedTags ??= tagsIn(this.tagText ?? ''));
  }

  /**
   * Once a request asks for masking, it lasts for the whole call: digits typed for one request may
   * stay buffered, and appear in the response to any later one.
   */
  get masksDigits(): boolean {
    return this.masked;
  }

  report(event: CallEvent): void {
    if (event.type !== 'key' && event.type !== 'masked') this.sequence++;
    this.eventBus.publish(event, this);
  }

  started({ service, conference }: CallLocation): void {
    this.startedAtMs = performance.now();
    const { from, address } = this;
    this.report({ type: 'call.started', service, conference, from, address });
    if (this.video) this.report({ type: 'video.changed', ...this.video });
  }

  /**
   * Reports a change of video codec or direction, or the end of video. Nothing is sent before
   * `call.started`.
   */
  videoAgreed(config: VideoConfig | undefined): void {
    const state = config && videoStateOf(config);
    if (state?.codec === this.video?.codec && state?.direction === this.video?.direction) return;
    this.video = state;
    this.lastVideoCodec = state?.codec ?? this.lastVideoCodec;
    if (this.startedAtMs === undefined || this.over) return;
    this.report({ type: 'video.changed', ...state });
  }

  refused(status: number, cause: string): void {
    const { from, address } = this;
    this.report({ type: 'call.refused', from, address, status, cause: redactUrlsIn(cause) });
  }

  ended(fields: CallEndFields): void {
    if (this.startedAtMs === undefined) return;
    this.over = true;
    this.revealKeys();
    if (this.masked) this.eventBus.masked.retire(this.callId);
    const durationMs = since(this.startedAtMs);
    this.report({ type: 'call.ended', durationMs, ...fields, videoCodec: this.lastVideoCodec });
  }

  requestEnded(result: RequestResult, startedMs: number): void {
    const { errorInfo, digits, code, text } = result;
    const masked = this.masked && digits !== undefined;
    this.report({
      type: 'request.ended',
      request: result.request,
      requestId: result.id,
      code,
      text: code === 200 ? text : redactUrlsIn(text),
      durationMs: since(startedMs),
      reason: result.reason,
      digits: masked ? undefined : digits,
      masked: masked || undefined,
      // The name of the matching grammar could reveal what was typed.
      grammar: this.masked ? undefined : result.name,
      playDurationMs: result.playDurationMs,
      playOffsetMs: result.playOffsetMs,
      recordedBytes: result.recordedBytes,
      recordedMs: result.recordedMs,
      faxCode: result.faxCode,
      pagesSent: result.pagesSent,
      pagesReceived: result.pagesReceived,
      error: errorInfo && {
        code: errorInfo.code,
        text: redactUrlsIn(errorInfo.text.replaceAll(errorInfo.context, redactUrl)),
        context: redactUrl(errorInfo.context),
      },
    });
  }

  /**
   * Reports the result of `loading` as `prompt.fetched`, unless it is aborted or the call ends
   * first.
   */
  async fetching<T>(source: string, loading: Promise<T>): Promise<T> {
    const startMs = performance.now();
    const url = redactUrl(source);
    const report = (code: number, cause?: string): void => {
      if (this.over) return;
      this.report({ type: 'prompt.fetched', url, code, cause, durationMs: since(startMs) });
    };
    try {
      const content = await loading;
      report(200);
      return content;
    } catch (error) {
      if (!(error instanceof ContentError)) throw error;
      report(error.code, redactUrlsIn(error.message.replaceAll(error.url, redactUrl)));
      throw error;
    }
  }

  recorded(url: string, bytes: number, durationMs: number): void {
    this.report({ type: 'recording.saved', url: redactUrl(url), bytes, durationMs });
  }

  maskDigits(): void {
    if (this.masked) return;
    this.masked = true;
    this.withheld = [];
    this.eventBus.masked.add(this.callId);
    this.report({ type: 'masked' });
  }

  /** A masked call reports nothing, so that even the number of digits stays hidden. */
  keyPressed(key: string): void {
    if (this.masked) return;
    const event: KeyEvent = { type: 'key' };
    if (this.withheld.push({ event, key }) > MAX_WITHHELD_KEYS) this.withheld.shift();
    this.report(event);
  }

  /**
   * Fills in the withheld digits. Call it once no later request can collect them, and so mask them.
   */
  revealKeys(): void {
    for (const { event, key } of this.withheld.splice(0)) event.key = key;
  }
}
