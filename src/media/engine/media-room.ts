import { EndpointHandle } from './endpoint-handle.js';
import type { Report } from './messages.js';
import type { ThreadHandle } from './thread-handle.js';

export interface RoomEvents {
  /** The legs now heard, whenever that changes while `watchTalkers` is on. */
  talkers(legs: number[]): void;
  lost(cause: string): void;
}

/** The main thread's handle on a mixer. */
export class MediaRoom extends EndpointHandle {
  private closed = false;

  constructor(
    id: number,
    thread: ThreadHandle,
    private readonly events: RoomEvents,
  ) {
    super(id, thread, (cause) => events.lost(cause));
    thread.rooms++;
    this.send({ type: 'open-room' });
  }

  watchTalkers(on: boolean): void {
    this.send({ type: 'watch-talkers', on });
  }

  override handleReport(report: Report): void {
    if (report.type === 'talkers') this.events.talkers(report.legs);
    else super.handleReport(report);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.thread.rooms--;
    this.send({ type: 'close-room' });
    // Stays registered until the thread has sent the last of any recording, as it closes the room.
    void this.playAndRecordEnded().then(() => {
      this.thread.endpoints.delete(this.id);
      this.abortPlayAndRecord();
    });
  }
}
