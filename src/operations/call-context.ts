import type { CallReporter } from '../events/call-reporter.js';
import type { SignalType } from '../media/dsp/tones/tone-detector.js';
import type { EndpointHandle } from '../media/engine/endpoint-handle.js';
import type { MediaLeg } from '../media/engine/media-leg.js';
import type { MediaRoom } from '../media/engine/media-room.js';
import type { MediaQuality } from '../media/rtp/rtp-session.js';
import type { Log } from '../support/log.js';
import { KeyBuffer } from './collect/key-buffer.js';
import { KeyInput } from './collect/key-input.js';
import { OperationRunner } from './operation-runner.js';
import type { ServerContext } from './server-context.js';

/** Where a call's media starts: on a leg of its own, or as a control leg on a whole room. */
export type MediaPlacement =
  { isControlLeg?: false; room?: MediaRoom } | { isControlLeg: true; room: MediaRoom };

/** What one call owns, and keeps when it moves between services. Operations run against it. */
export class CallContext {
  /** A control leg has none. */
  readonly leg: MediaLeg | undefined;
  /** What is played to and recorded: the leg, or a control leg's room. */
  readonly endpoint: EndpointHandle;
  readonly keys = new KeyBuffer();
  readonly keyInput: KeyInput;
  readonly operations: OperationRunner;
  /** Gets the call progress and fax tones that the leg has been told to watch for. */
  onSignal: ((signal: SignalType) => void) | undefined;
  /** True once the call has ended, or is about to. */
  isEnding = false;
  private closed = false;

  /** Throws a `Refusal` (503) if no media thread can take the call. */
  constructor(
    readonly server: ServerContext,
    readonly reporter: CallReporter,
    readonly log: Log,
    placement: MediaPlacement,
    hangUp: (cause: string) => void,
  ) {
    this.operations = new OperationRunner(log);
    this.keyInput = new KeyInput(this.keys, reporter, () => this.operations.keysChanged());
    if (placement.isControlLeg) {
      this.endpoint = placement.room;
      return;
    }
    this.endpoint = this.leg = server.engine.createLeg(
      {
        keyDown: (key) => this.closed || this.keyInput.keyDown(key),
        keyUp: (key, durationMs) => this.keyInput.keyUp(key, durationMs),
        signal: (type) => this.onSignal?.(type),
        mediaTimeout: () => hangUp('no RTP came'),
        lost: (cause) => {
          log.error({ cause }, 'A call lost its media');
          hangUp('its media was lost');
        },
      },
      placement.room,
    );
  }

  /** Stops the running operation because the call is ending. Resolves once it has its result. */
  beginEnding(): Promise<void> {
    this.isEnding = true;
    return this.operations.stop();
  }

  /** Resolves when the ports are free and any recording is whole. */
  async close(): Promise<MediaQuality | undefined> {
    this.closed = true;
    const stopped = this.beginEnding();
    this.keyInput.close();
    const [quality] = await Promise.all([this.leg?.close(), stopped]);
    return quality;
  }
}
