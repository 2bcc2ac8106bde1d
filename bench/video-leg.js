// H.264 with true headers and filler for pictures, which will do for a server that never decodes.
import { FRAME_MS } from '../dist/media/codecs/codec.js';
import { HEADER_BYTES } from './audio.js';

export const FRAMES_PER_SECOND = 30;
/** 500 kbit/s. */
const FRAME_BYTES = 2083;
export const KEYFRAME_BYTES = 20_000;
export const PAYLOAD_TYPE = 96;

const CLOCK_RATE = 90_000;
const FRAGMENT_BYTES = 1186;
const MARKER = 0x80;
// Constrained Baseline, level 3, 640 × 480.
const SPS = [0x67, 0x42, 0xe0, 0x1e, 0xda, 0x02, 0x80, 0xf6, 0x40];
const PPS = [0x68, 0xce, 0x3c, 0x80];
const IDR_START = [0x65, 0x88, 0x84];
const PREDICTED_START = [0x41, 0x9a, 0x02];
const FU_A = 28;
const PAYLOAD_FEEDBACK = 206;

const packetOf = (payload) =>
  Buffer.concat([Buffer.of(0x80, PAYLOAD_TYPE), Buffer.alloc(10), Buffer.from(payload)]);

/** RFC 6184 5.8 */
function fragmentsOf([unitHeader, ...start], bytes) {
  const body = Buffer.alloc(bytes, 0x55);
  body.set(start);
  const packets = [];
  for (let at = 0; at < bytes; at += FRAGMENT_BYTES) {
    const ends = at + FRAGMENT_BYTES >= bytes;
    const flags = (at === 0 ? 0x80 : 0) | (ends ? 0x40 : 0);
    const header = [(unitHeader & 0x60) | FU_A, flags | (unitHeader & 0x1f)];
    packets.push(packetOf([...header, ...body.subarray(at, at + FRAGMENT_BYTES)]));
  }
  packets.at(-1)[1] |= MARKER;
  return packets;
}

const KEYFRAME = [packetOf(SPS), packetOf(PPS), ...fragmentsOf(IDR_START, KEYFRAME_BYTES)];
const PREDICTED = fragmentsOf(PREDICTED_START, FRAME_BYTES);

function asksForKeyframe(packet, bytes) {
  for (let at = 0; at + 4 <= bytes; at += 4 * (1 + ((packet[at + 2] << 8) | packet[at + 3]))) {
    if (packet[at + 1] === PAYLOAD_FEEDBACK) return true;
  }
  return false;
}

/** One caller's video. Each frame's last byte is its sender's `position`, which is less than 256. */
export class VideoLeg {
  /** Those with no packet missing. */
  framesReceived = 0;
  /** The position that it sees, and what is called when that changes. */
  watching = undefined;
  onSwitch = undefined;
  shot = -1;
  sequence = 0;
  keyframeDue = true;
  lastSequence = undefined;
  damaged = false;

  constructor(index, socket, position) {
    Object.assign(this, { index, socket, position });
  }

  /** Once for each `frame` of audio. The index keeps the cameras out of step with each other. */
  send(frame) {
    const shot = Math.floor(((frame * FRAME_MS + 7 * this.index) * FRAMES_PER_SECOND) / 1000);
    if (shot === this.shot) return;
    const packets = this.keyframeDue ? KEYFRAME : PREDICTED;
    const last = packets.at(-1);
    last[last.length - 1] = this.position;
    for (const packet of packets) {
      packet.writeUInt16BE(this.sequence++ & 0xffff, 2);
      packet.writeUInt32BE(((shot * CLOCK_RATE) / FRAMES_PER_SECOND) >>> 0, 4);
      packet.writeUInt32BE(2 ** 31 + this.index, 8);
      this.socket.send(packet, packet.length);
    }
    this.shot = shot;
    this.keyframeDue = false;
  }

  /** The server's RTCP comes from another port than its RTP, and the socket asks before it takes that. */
  admits() {
    return true;
  }

  /** RTP or RTCP. */
  receive(packet, bytes) {
    if (bytes <= HEADER_BYTES) return;
    if ((packet[1] & ~MARKER) !== PAYLOAD_TYPE) {
      this.keyframeDue ||= asksForKeyframe(packet, bytes);
      return;
    }
    const sequence = (packet[2] << 8) | packet[3];
    this.damaged ||= ((sequence - (this.lastSequence ?? sequence - 1)) & 0xffff) !== 1;
    this.lastSequence = sequence;
    if (!(packet[1] & MARKER)) return;
    if (!this.damaged) this.framesReceived++;
    this.damaged = false;
    if (packet[bytes - 1] === this.watching) return;
    this.watching = packet[bytes - 1];
    this.onSwitch?.();
  }
}
