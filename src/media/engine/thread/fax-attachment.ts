import { ALAW, ULAW } from '../../codecs/g711.js';
import { FixedBuffer } from '../../rtp/fixed-buffer.js';
import { hasVersion2, isRtcp, read32, RtpPacket } from '../../rtp/packet.js';
import { isG711, type StreamConfig } from '../../rtp/stream-config.js';
import type { ReportSender } from '../messages.js';

/** The terminal's audio crosses a thread and a process, and may be this late without a gap. */
const LEAD_FRAMES = 8;
/** Longer than any pause inside an exchange of T.30, whose lengths matter. */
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

/** A leg's media during a fax: passed untouched to the control thread and back, once a tick. */
export class FaxAttachment {
  private readonly buffer = new FixedBuffer();
  private datagrams: Uint8Array[] = [];
  private readonly playout: Int16Array[] = [];
  private leading = true;
  private silentFrames = 0;

  constructor(private readonly sendReport: ReportSender) {}

  receive(
    packet: Uint8Array,
    bytes: number,
    stream: StreamConfig,
    peerSsrc: number | undefined,
  ): void {
    if (stream.t38) {
      if (this.datagrams.length >= MAX_DATAGRAMS_PER_TICK || isLeftover(packet, stream, peerSsrc))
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

  /** Once a tick. */
  report({ t38 }: StreamConfig): void {
    if (!t38) return this.sendReport({ type: 'fax-heard', signal: this.buffer.pull() });
    this.sendReport({ type: 'fax-heard', signal: this.datagrams });
    this.datagrams = [];
    this.playout.length = 0;
  }

  queue(frame: Int16Array): void {
    this.silentFrames = frame.some((sample) => sample !== 0) ? 0 : this.silentFrames + 1;
    // The delay that a stall left behind is given up in a pause.
    if (this.silentFrames > LONG_PAUSE_FRAMES && this.playout.length > LEAD_FRAMES) return;
    this.playout.push(frame);
  }

  /** Once a tick. Nothing means silence. */
  nextFrame(): Int16Array | undefined {
    if (this.playout.length === 0) this.leading = true;
    else if (this.playout.length >= LEAD_FRAMES) this.leading = false;
    return this.leading ? undefined : this.playout.shift();
  }
}
