import type { XmlElement } from '../../languages/mscml/xml.js';
import type { Body, Session } from '../../sip/types.js';
import { type Deferred, deferred } from '../../support/async.js';
import { CallEndedError } from './errors.js';
import type { CallbackGuard } from './error-handling.js';
import {
  failureOf,
  interrupted,
  messagesIn,
  type MscmlNotification,
  notificationOf,
  wordOf,
} from './read-message.js';
import { type Request, stop } from './write-request.js';
import { requestBody } from './xml-node.js';

interface Pending {
  type: string;
  id: string;
  response: Deferred<XmlElement>;
}

/** The MSCML on one dialog: it pairs responses with requests, and hands out notifications. */
export class MscmlChannel {
  /** The oldest first. */
  private readonly pending: Pending[] = [];
  private readonly listeners = new Set<(notification: MscmlNotification) => unknown>();
  private lastId = 0;
  private running: Request | undefined;
  private closed = false;

  constructor(
    private readonly session: () => Session,
    private readonly guard: CallbackGuard,
  ) {}

  async ask(request: Request): Promise<XmlElement> {
    if (this.closed) throw new CallEndedError();
    const { id = String(++this.lastId) } = request.attributes;
    const pending = { type: request.name, id, response: deferred<XmlElement>() };
    const session = this.session();
    this.pending.push(pending);
    session
      .info([requestBody({ ...request, attributes: { id, ...request.attributes } })], {
        retry: 'always',
      })
      .catch((error: unknown) => {
        // If the failure also ended the dialog, `close` rejects the request instead.
        if (session.active) this.remove(pending).reject(error);
      });
    const response = await pending.response.promise;
    const failure = failureOf(response);
    if (failure) throw failure;
    return response;
  }

  /**
   * Sends a long-running request, which lasts until it is done, stopped or replaced, or the call
   * ends.
   */
  async run(request: Request, signal?: AbortSignal): Promise<XmlElement> {
    if (this.closed) throw new CallEndedError();
    if (signal?.aborted) return interrupted('stopped');
    const before = this.running;
    this.running = request;
    const abort = (): void => {
      // Once another request has replaced this one, a <stop> would end the wrong one.
      if (this.running === request) void this.guard(() => this.ask(stop()));
    };
    signal?.addEventListener('abort', abort);
    try {
      return await this.ask(request);
    } catch (error) {
      if (error instanceof CallEndedError) return interrupted('hangup');
      // A refused request leaves the previous one running.
      if (this.running === request) this.running = before;
      throw error;
    } finally {
      signal?.removeEventListener('abort', abort);
    }
  }

  on(name: MscmlNotification['name'], listener: (event: never) => unknown): () => void {
    const filter = (notification: MscmlNotification): unknown =>
      notification.name === name && listener(notification.event as never);
    this.listeners.add(filter);
    return () => void this.listeners.delete(filter);
  }

  /** Throws a `Fault` for a body that isn't XML. */
  receive(bodies: Body[]): void {
    for (const message of messagesIn(bodies)) {
      if (message.name === 'response') this.settle(message);
      else
        for (const notification of message.children.map(notificationOf))
          if (notification) this.emit(notification);
    }
  }

  close(): void {
    this.closed = true;
    for (const { response } of this.pending.splice(0)) response.reject(new CallEndedError());
  }

  /** A response with no id belongs to the oldest request of its type. */
  private settle(response: XmlElement): void {
    const { id, request } = response.attributes;
    const type = wordOf(request);
    const pending = this.pending.find((each) =>
      id ? each.id === id : !type || each.type === type,
    );
    if (pending) this.remove(pending).resolve(response);
  }

  private remove(pending: Pending): Deferred<XmlElement> {
    const index = this.pending.indexOf(pending);
    if (index >= 0) this.pending.splice(index, 1);
    return pending.response;
  }

  private emit(notification: MscmlNotification): void {
    for (const listener of [...this.listeners]) void this.guard(() => listener(notification));
  }
}
