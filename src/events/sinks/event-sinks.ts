import type { IncomingMessage, ServerResponse } from 'node:http';
import { secureContextTrusting } from '../../content/fetch/http/trust.js';
import type { Log } from '../../support/log.js';
import { cloudEventOf } from '../cloud-event.js';
import type { EventFeed, SinkName } from '../event-feed.js';
import type { EventBus, EventListener } from '../event-bus.js';
import { FileSink } from './file-sink.js';
import { StreamSink } from './stream-sink.js';
import { WebhookSink } from './webhook-sink.js';

export interface SinkOptions {
  eventFile?: string;
  eventWebhook?: string;
  caFile?: string;
}

/** Formats each event as a CloudEvent once for all sinks, and only if some sink needs it. */
export class EventSinks implements EventFeed {
  private readonly stream: StreamSink;
  private readonly unsubscribe: () => void;

  private constructor(
    eventBus: EventBus,
    private readonly file: FileSink | undefined,
    private readonly webhook: WebhookSink | undefined,
  ) {
    this.stream = new StreamSink(eventBus.runId);
    this.unsubscribe = eventBus.subscribe(this.onEvent);
  }

  /** Rejects with a `SetupError` if the file can't be opened. */
  static async open(eventBus: EventBus, options: SinkOptions, log: Log): Promise<EventSinks> {
    const { eventFile: file, eventWebhook: webhook, caFile } = options;
    const trust = webhook && caFile ? secureContextTrusting(caFile) : undefined;
    return new EventSinks(
      eventBus,
      file ? await FileSink.open(file, log.child({ sink: 'file' })) : undefined,
      webhook
        ? new WebhookSink(new URL(webhook), trust, log.child({ sink: 'webhook' }))
        : undefined,
    );
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    this.stream.serve(request, response);
  }

  dropped(): Record<SinkName, number> {
    const { file, stream, webhook } = this;
    return { file: file?.dropped ?? 0, stream: stream.dropped, webhook: webhook?.dropped ?? 0 };
  }

  async reopenFile(): Promise<void> {
    await this.file?.reopen();
  }

  async close(): Promise<void> {
    this.unsubscribe();
    this.stream.close();
    await Promise.all([this.file?.close(), this.webhook?.close()]);
  }

  private readonly onEvent: EventListener = (event, call) => {
    if (event.type === 'key' || event.type === 'masked') return;
    const { file, stream, webhook } = this;
    if (!stream.wanted) stream.skip();
    if (!file && !webhook && !stream.wanted) return;
    const json = cloudEventOf(event, call);
    file?.add(json);
    webhook?.add(json);
    if (stream.wanted) stream.add(json);
  };
}
