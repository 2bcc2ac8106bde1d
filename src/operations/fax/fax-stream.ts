import { FRAME_MS } from '../../media/codecs/codec.js';
import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { FaxSignal } from '../../media/engine/messages.js';
import type { Fax } from '../../media/fax/fax.js';
import type { FaxOutput } from '../../media/fax/job.js';
import type { FaxMode, OutgoingPacket, FaxProgress } from '../../media/fax/messages.js';
import { UdptlReceiver, UdptlSender } from '../../media/fax/udptl.js';
import type { StreamConfig } from '../../media/rtp/stream-config.js';

export function hasTransferredPage({ pagesSent, pagesReceived }: FaxProgress): boolean {
  return pagesSent + pagesReceived > 0;
}

/** Carries a leg's faxes, one after another, over G.711 or T.38, whichever the leg has. */
export class FaxStream implements FaxOutput {
  /** Kept for as long as the T.38 stream, because its sequence numbers continue from fax to fax. */
  private udptl: { sender: UdptlSender; receiver: UdptlReceiver } | undefined;
  mode: FaxMode = { type: 'audio' };

  constructor(private readonly leg: MediaLeg) {}

  /** Call it whenever the leg is given a stream. */
  follow({ t38 }: StreamConfig): void {
    this.mode = t38 ? { type: 't38', ...t38 } : { type: 'audio' };
    if (!t38) return void (this.udptl = undefined);
    this.udptl ??= { sender: new UdptlSender(0), receiver: new UdptlReceiver() };
    this.udptl.sender.maxDatagramBytes = t38.maxDatagramBytes;
  }

  /** Resolves when `fax`, which was started on `mode`, is over. */
  async drive(fax: Fax, mode: FaxMode): Promise<void> {
    const handleReport = (signal: FaxSignal): void => {
      if (mode.type !== this.mode.type) {
        mode = this.mode;
        // Gateways return to audio as soon as they have passed on the last page's confirmation.
        if (hasTransferredPage(fax.progress)) void fax.stop('disconnect');
        else fax.switchTo(mode);
      }
      this.feed(fax, signal);
    };
    this.leg.attach('fax', { handleReport });
    await fax.result;
    this.leg.detach('fax');
  }

  audio(pcm: Int16Array): void {
    this.leg.sendToAttachment('fax', pcm);
  }

  packets(packets: OutgoingPacket[]): void {
    const sender = this.udptl?.sender;
    if (!sender || packets.length === 0) return;
    this.leg.sendToAttachment(
      'fax',
      packets.flatMap(({ ifp, copies }) =>
        Array<Uint8Array>(copies).fill(new Uint8Array(sender.encode(ifp))),
      ),
    );
  }

  /** Drops a signal of the wrong kind, which was in transit when the stream changed. */
  private feed(fax: Fax, signal: FaxSignal): void {
    const receiver = this.udptl?.receiver;
    if (!Array.isArray(signal)) return receiver ? undefined : fax.receiveAudio(signal);
    if (receiver)
      fax.advance(
        FRAME_MS,
        signal.flatMap((datagram) => receiver.decode(datagram)),
      );
  }
}
