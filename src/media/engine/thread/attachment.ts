import type { MediaQuality } from '../../rtp/rtp-session.js';
import type {
  AttachmentCommand,
  AttachmentKind,
  AttachmentState,
  AttachmentStates,
} from '../messages.js';

/**
 * An optional feature of a leg, such as fax or video, on the media thread. `AttachmentFactory` makes
 * it, and an `AttachmentHandle` drives it from the main thread. If it throws, its leg fails.
 */
export interface Attachment {
  /** What it adds to its leg's `Tickable.weight`. */
  readonly weight?: number;
  /** When its own ports last received a packet. This postpones the leg's media timeout. */
  readonly lastHeardMs?: number;
  handleCommand(command: AttachmentCommand): void;
  /**
   * Every 20 ms, after the leg has read its socket and before it sends. `decoded` is the caller's
   * audio at the codec's rate, valid during the call, and absent for silence.
   */
  tick(nowMs: number, decoded: Int16Array | undefined): void;
  /** Audio for the leg to send while it has no prompt and no mix, at the codec's rate. */
  nextFrame?(): Int16Array | undefined;
  /** Adds its own statistics to the leg's. */
  addQuality?(quality: MediaQuality): void;
  /** Brings its part of the `ThreadMeter` up to date. */
  countTraffic?(): void;
  /** Stops for a move to another thread. An attachment without this method is closed instead. */
  suspend?(): Promise<AttachmentState>;
  /** Continues on the new thread, from what `suspend` returned. */
  resume?(state: AttachmentState): Promise<void>;
  close(): Promise<void> | void;
}

/** One leg's attachments, at most one of each kind. */
export class Attachments {
  /** An array, because a tick must iterate over it without allocating. */
  private readonly entries: { kind: AttachmentKind; attachment: Attachment }[] = [];

  get size(): number {
    return this.entries.length;
  }

  get weight(): number {
    let weight = 0;
    for (const { attachment } of this.entries) weight += attachment.weight ?? 0;
    return weight;
  }

  get lastHeardMs(): number {
    let latestMs = -Infinity;
    for (const { attachment } of this.entries) {
      latestMs = Math.max(latestMs, attachment.lastHeardMs ?? -Infinity);
    }
    return latestMs;
  }

  get(kind: AttachmentKind): Attachment | undefined {
    return this.entries.find((entry) => entry.kind === kind)?.attachment;
  }

  add(kind: AttachmentKind, attachment: Attachment): void {
    this.entries.push({ kind, attachment });
  }

  remove(kind: AttachmentKind): void {
    const index = this.entries.findIndex((entry) => entry.kind === kind);
    if (index >= 0) void this.entries.splice(index, 1)[0].attachment.close();
  }

  tick(nowMs: number, decoded: Int16Array | undefined): void {
    for (const { attachment } of this.entries) attachment.tick(nowMs, decoded);
  }

  /** From the first attachment that has one. */
  nextFrame(): Int16Array | undefined {
    for (const { attachment } of this.entries) {
      const frame = attachment.nextFrame?.();
      if (frame) return frame;
    }
    return undefined;
  }

  addQuality(quality: MediaQuality): void {
    for (const { attachment } of this.entries) attachment.addQuality?.(quality);
  }

  countTraffic(): void {
    for (const { attachment } of this.entries) attachment.countTraffic?.();
  }

  async suspend(): Promise<AttachmentStates> {
    const states: AttachmentStates = [];
    await Promise.all(
      this.entries.map(async ({ kind, attachment }) => {
        if (attachment.suspend) states.push({ kind, state: await attachment.suspend() });
        else await attachment.close();
      }),
    );
    return states;
  }

  async close(): Promise<void> {
    await Promise.all(this.entries.map(async ({ attachment }) => attachment.close()));
  }
}
