import { FRAME_MS } from '../../media/codecs/codec.js';
import type { MediaLeg } from '../../media/engine/media-leg.js';
import type { FaxSignal } from '../../media/engine/messages.js';
import type { Fax } from '../../media/fax/fax.js';
import type { FaxOutput } from '../../media/fax/job.js';
import type { Carrier, OutgoingPacket, Progress } from '../../media/fax/messages.js';
import { UdptlReceiver, UdptlSender } from '../../media/fax/udptl.js';
import type { StreamConfig } from '../../media/rtp/stream-config.js';

export function hasCrossed({ pagesSent, pagesReceived }: Progress): boolean {
  return pagesSent + pagesReceived > 0;
}

/** Joins a leg to its faxes, one after another, over whichever stream the leg has. */
export class FaxFeed implements FaxOutput {
  /** They last as long as the T.38 stream, since its sequence numbers must go on. */
  private udptl: { sender: UdptlSender; receiver: UdptlReceiver } | undefined;
  carrier: Carrier = { type: 'audio' };

  constructor(private readonly leg: MediaLeg) {}

  /** The leg has been given this stream. */
  follow({ t38 }: StreamConfig): void {
    this.carrier = t38 ? { type: 't38', ...t38 } : { type: 'audio' };
    if (!t38) return void (this.udptl = undefined);
    this.udptl ??= { sender: new UdptlSender(0), receiver: new UdptlReceiver() };
    this.udptl.sender.maxDatagramBytes = t38.maxDatagramBytes;
  }

  /** Resolves when `fax`, which was started on `carrier`, is over. */
  async drive(fax: Fax, carrier: Carrier): Promise<void> {
    this.leg.startFax((signal) => {
      if (carrier.type !== this.carrier.type) {
        carrier = this.carrier;
        // Gateways return to audio as soon as they have passed on the last page's confirmation.
        if (hasCrossed(fax.progress)) void fax.stop('disconnect');
        else fax.switchTo(carrier);
      }
      this.feed(fax, signal);
    });
    await fax.result;
    this.leg.stopFax();
  }

  audio(pcm: Int16Array): void {
    this.leg.sendFax(pcm);
  }

  packets(packets: OutgoingPacket[]): void {
    const sender = this.udptl?.sender;
    if (!sender || packets.length === 0) return;
    this.leg.sendFax(
      packets.flatMap(({ ifp, copies }) =>
        Array<Uint8Array>(copies).fill(new Uint8Array(sender.encode(ifp))),
      ),
    );
  }

  /** A signal of the other kind was on its way when the stream changed. */
  private feed(fax: Fax, signal: FaxSignal): void {
    const receiver = this.udptl?.receiver;
    if (!Array.isArray(signal)) return receiver ? undefined : fax.hear(signal);
    if (receiver)
      fax.advance(
        FRAME_MS,
        signal.flatMap((datagram) => receiver.decode(datagram)),
      );
  }
}
