import { ALAW, ULAW } from '../../codecs/g711.js';
import { FixedJitterBuffer } from '../../rtp/fixed-jitter-buffer.js';
import { hasVersion2, isRtcp, read32, RtpPacket } from '../../rtp/packet.js';
import { isG711, type StreamConfig } from '../../rtp/stream-config.js';
import type { FaxSignal } from '../messages.js';
import type { PacketReceiver } from '../sockets/socket.js';
import type { Attachment } from './attachment.js';
import type { Leg } from './leg.js';

/**
 * The fax terminal's audio crosses a thread and a process. This much is buffered to hide the
 * jitter.
 */
const PREBUFFER_FRAMES = 8;
/** Longer than any pause within a T.30 exchange. Those must keep their length. */
const LONG_PAUSE_FRAMES = 15;
const MAX_DATAGRAMS_PER_TICK = 16;

const incoming = new RtpPacket();

/** RTP and RTCP go on arriving for a moment after a switch to T.38. `ssrc` is the peer's last. */
function isLeftover(
  packet: Uint8Array,
  { format }: StreamConfig,
  ssrc: number | undefined,
): boolean {
  if (hasVersion2(packet, 0) && read32(packet, isRtcp(packet) ? 4 : 8) === ssrc) return true;
  return packet[0] === 0x80 && (packet[1] & 127) === format.payloadType;
}

/** A leg's media during a fax: passed untouched to the main thread and back, once a tick. */
export class FaxAttachment implements Attachment, PacketReceiver {
  private readonly buffer = new FixedJitterBuffer();
  private datagrams: Uint8Array[] = [];
  private readonly playout: Int16Array[] = [];
  private prebuffering = true;
  private silentFrames = 0;

  constructor(private readonly leg: Leg) {
    leg.channel.setBypass(this);
  }

  handleCommand(signal: FaxSignal): void {
    if (!Array.isArray(signal)) return this.queue(signal);
    const { channel } = this.leg;
    if (!channel.stream?.t38 || !channel.stream.send) return;
    for (const datagram of signal) channel.sendRaw(datagram);
  }

  receive(packet: Uint8Array, bytes: number): void {
    const { stream, rtp } = this.leg.channel;
    if (!stream) return;
    if (stream.t38) {
      if (
        this.datagrams.length >= MAX_DATAGRAMS_PER_TICK ||
        isLeftover(packet, stream, rtp?.peerSsrc)
      )
        return;
      this.datagrams.push(new Uint8Array(packet.subarray(0, bytes)));
    } else if (hasVersion2(packet, 0) && incoming.read(packet, bytes)) {
      const codec = stream.receiveFormats.find(
        (f) => f.payloadType === incoming.payloadType && isG711(f.codec),
      )?.codec;
      if (codec === 'PCMU') this.buffer.add(incoming, ULAW);
      if (codec === 'PCMA') this.buffer.add(incoming, ALAW);
    }
  }

  tick(): void {
    const { stream } = this.leg.channel;
    if (!stream) return;
    const report = stream.t38 ? this.datagrams : this.buffer.pull();
    this.leg.sendReport({ type: 'from-attachment', kind: 'fax', report });
    if (!stream.t38) return;
    this.datagrams = [];
    this.playout.length = 0;
  }

  nextFrame(): Int16Array | undefined {
    if (this.playout.length === 0) this.prebuffering = true;
    else if (this.playout.length >= PREBUFFER_FRAMES) this.prebuffering = false;
    const frame = this.prebuffering ? undefined : this.playout.shift();
    const { stream } = this.leg.channel;
    return stream && isG711(stream.format.codec) ? frame : undefined;
  }

  close(): void {
    this.leg.channel.setBypass(undefined);
  }

  private queue(frame: Int16Array): void {
    this.silentFrames = frame.some((sample) => sample !== 0) ? 0 : this.silentFrames + 1;
    // After a stall the queue is too long. Dropping silence in a long pause shortens it harmlessly.
    if (this.silentFrames > LONG_PAUSE_FRAMES && this.playout.length > PREBUFFER_FRAMES) return;
    this.playout.push(frame);
  }
}
