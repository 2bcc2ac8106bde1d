import type { AttachmentKind, ThreadSettings } from '../messages.js';
import type { SocketBackend } from '../sockets/socket.js';
import type { Attachment } from './attachment.js';
import { FaxAttachment } from './fax-attachment.js';
import type { Leg } from './leg.js';
import type { Room } from './room.js';
import type { Schedule } from './schedule.js';
import { Pacer } from './video/pacer.js';
import { VideoAttachment } from './video/video-attachment.js';

/** Makes each kind of attachment, and holds what those of one thread share. */
export class AttachmentFactory {
  /** Made for the thread's first video. */
  private pacer: Pacer | undefined;

  constructor(
    private readonly backend: SocketBackend,
    private readonly settings: ThreadSettings,
    private readonly schedule: Schedule,
    private readonly roomOf: ReadonlyMap<Leg, Room>,
  ) {}

  create(kind: AttachmentKind, leg: Leg): Attachment {
    const { backend, settings, schedule } = this;
    switch (kind) {
      case 'fax':
        return new FaxAttachment(leg);
      case 'video': {
        const pacer = (schedule.spareTimeWork = this.pacer ??= new Pacer(backend));
        return new VideoAttachment(leg, { backend, settings, schedule, pacer }, () =>
          this.roomOf.get(leg)?.updateVideo(leg),
        );
      }
    }
  }
}
