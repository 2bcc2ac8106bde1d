import { CODECS, FRAME_MS } from '../dist/media/codecs/codec.js';
import { createDecoder } from '../dist/media/codecs/registry.js';
import { HEADER_BYTES, isAudible, isAudibleUlaw } from './audio.js';

const TAPE_BYTES_PER_FRAME = 2 + 160;
// Spreads the legs over the loop of speech, so that they don't pause together.
const FRAMES_BETWEEN_LEGS = 37;
// Wideband audio is decoded on a sample of the legs, which a step of 11 takes from every seat of a room.
export const LEGS_PER_DECODED_LEG = 11;

const sealed = new Uint8Array(528);

function writeWord(packet, at, word) {
  packet[at] = word >>> 24;
  packet[at + 1] = word >>> 16;
  packet[at + 2] = word >>> 8;
  packet[at + 3] = word;
}

/** One caller's RTP: it sends a loop of packets and counts what comes back. */
export class Leg {
  received = 0;
  skipped = 0;
  audible = 0;
  /** While nobody else in its room talks, the silence that it gets counts as audible. */
  talksAlone = false;
  sequence = -1;
  arrivalMs = NaN;
  /** Where gaps go, while they are measured. */
  gaps = undefined;
  /** Called with the arrival time of each audible µ-law packet. */
  onAudible = undefined;
  /** Payloads that need a decoder wait here, so that decoding doesn't disturb the measurement. */
  tape = undefined;
  tapeBytes = 0;

  constructor(index, socket, codec, packets, srtp) {
    this.srtp = srtp;
    this.index = index;
    this.socket = socket;
    this.codec = codec;
    this.packets = packets;
    this.payloadType = CODECS[codec].payloadType;
    this.ticksPerFrame = (CODECS[codec].clockRate * FRAME_MS) / 1000;
  }

  send(frame) {
    const packet = this.packets[(frame + this.index * FRAMES_BETWEEN_LEGS) % this.packets.length];
    packet[2] = frame >> 8;
    packet[3] = frame;
    writeWord(packet, 4, frame * this.ticksPerFrame);
    writeWord(packet, 8, this.index + 1);
    if (!this.srtp) return this.socket.send(packet, packet.length);
    sealed.set(packet);
    this.socket.send(sealed, this.srtp.protectMedia(sealed, packet.length));
  }

  receive(packet, length, arrivalMs) {
    const bytes = this.srtp ? this.srtp.unprotect(packet, length, 0) : length;
    if (bytes <= HEADER_BYTES || (packet[1] & 0x7f) !== this.payloadType) return;
    const sequence = (packet[2] << 8) | packet[3];
    const step = (sequence - this.sequence) & 0xffff;
    if (this.sequence >= 0 && step > 1 && step < 0x8000) this.skipped += step - 1;
    this.sequence = sequence;
    this.received++;
    if (arrivalMs >= this.arrivalMs) this.gaps?.add(arrivalMs - this.arrivalMs);
    this.arrivalMs = arrivalMs;
    if (this.codec !== 'PCMU') return this.record(packet, bytes);
    if (!this.talksAlone && !isAudibleUlaw(packet, bytes)) return;
    this.audible++;
    this.onAudible?.(arrivalMs);
  }

  startCounting(gaps, frames) {
    this.received = this.skipped = this.audible = this.tapeBytes = 0;
    this.gaps = gaps;
    if (this.codec === 'PCMU' || this.index % LEGS_PER_DECODED_LEG !== 0) return;
    this.tape = Buffer.alloc(2 * frames * TAPE_BYTES_PER_FRAME);
  }

  /** `audible` is absent if the leg's audio was not decoded. */
  stopCounting() {
    const { received, skipped } = this;
    const audible = this.codec === 'PCMU' ? this.audible : this.tape && this.audibleOnTape();
    this.gaps = this.tape = undefined;
    return { received, skipped, audible };
  }

  record(packet, bytes) {
    const { tape } = this;
    if (!tape || this.tapeBytes + bytes > tape.length) return;
    let at = tape.writeUInt16BE(bytes - HEADER_BYTES, this.tapeBytes);
    for (let i = HEADER_BYTES; i < bytes; i++) tape[at++] = packet[i];
    this.tapeBytes = at;
  }

  audibleOnTape() {
    const decoder = createDecoder(this.codec);
    const pcm = new Int16Array(4096);
    let audible = 0;
    for (let at = 0; at < this.tapeBytes;) {
      const bytes = this.tape.readUInt16BE(at);
      if (isAudible(pcm, decoder.decode(this.tape, at + 2, bytes, pcm, 0))) audible++;
      at += 2 + bytes;
    }
    decoder.close();
    return audible;
  }
}
