import { NARROW_FRAME_SAMPLES, type Decoder } from '../codecs/codec.js';
import { G711 } from '../codecs/g711.js';
import { Concealer } from '../dsp/concealer.js';
import { dequeue, enqueue, type QueuedPacket } from './packet-queue.js';
import type { RtpPacket } from './packet.js';
import { QuietGate } from './quiet-gate.js';

const NO_SAMPLES = new Int16Array(0);
/** Two keys are at least 40 ms apart (ITU-T Q.24). */
const SHORTEST_PAUSE_FRAMES = 2;

/** Estimates the level from about one byte in eight, unevenly spaced so that no tone is missed. */
function isSurelyQuiet(packet: RtpPacket, law: G711, floorPower: number): boolean {
  const { data, payloadAt, payloadBytes } = packet;
  const { samples } = law;
  // Half the floor leaves room for the error of so small a sample.
  let allowance = (floorPower >> 4) * payloadBytes;
  for (let i = payloadBytes - 1, n = 0; i >= 0 && allowance > 0; i -= 5 + (n++ % 7)) {
    const sample = samples[data[payloadAt + i]];
    allowance -= sample * sample;
  }
  return allowance > 0;
}

/**
 * Holds received audio by sample position, and reads it out as continuous frames with loss
 * concealed. Positions wrap, like timestamps. `JitterBuffer` chooses the positions.
 */
export class Playout {
  /** The position of the next sample to be read. */
  position = 0;
  /** Where the last real audio that was read ends. */
  playedUntil = 0;
  /** Samples of concealment to insert before reading on, which increases the delay. */
  stretchSamples = 0;
  private head: QueuedPacket | undefined;
  // One run of quiet packets, which needs no payloads.
  private quietFrom = 0;
  private quietSamples = 0;
  // What is left of a packet that did not fit its frame.
  private restSamples = 0;
  private restEnd = 0;
  private rest = NO_SAMPLES;
  /** Samples concealed since the last real audio. */
  gapSamples = 0;
  /** A gap that ends here is the sender's silence suppression, not packet loss. */
  pauseEnd = 0;
  private hasPaused = false;
  concealedSamples = 0;
  readonly concealer: Concealer;
  /** Only for a codec whose packets declare their gain. */
  gate: QuietGate | undefined = undefined;

  constructor(private readonly frameSamples: number) {
    this.concealer = new Concealer(frameSamples);
  }

  add(packet: RtpPacket, decoder: Decoder, position: number, samples: number, floor: number): void {
    const fitsRun =
      this.quietSamples === 0 || position === ((this.quietFrom + this.quietSamples) | 0);
    const judged = fitsRun && samples <= NARROW_FRAME_SAMPLES && decoder instanceof G711;
    if (judged && isSurelyQuiet(packet, decoder, floor)) {
      if (this.quietSamples === 0) this.quietFrom = position;
      this.quietSamples += samples;
    } else {
      if (decoder.gainOf) this.gate ??= new QuietGate();
      this.head = enqueue(this.head, packet, decoder, position, samples);
    }
  }

  /** Passes over the next frame, if it is known to be silence without building it. */
  passSilence(): boolean {
    const { frameSamples, position } = this;
    if (this.stretchSamples > 0) return false;
    if (this.quietSamples >= frameSamples && this.quietFrom === position) {
      this.endGap();
      this.quietSamples -= frameSamples;
      this.position = this.playedUntil = this.quietFrom = (position + frameSamples) | 0;
      return true;
    }
    if (this.head || this.quietSamples > 0 || this.restSamples > 0) return false;
    this.position = (position + frameSamples) | 0;
    this.gapSamples += frameSamples;
    return true;
  }

  /** Passes over the next frame, if it is one packet that `gate` finds too quiet to decode. */
  passQuiet(gate: QuietGate): boolean {
    const { head, frameSamples, position } = this;
    if (head?.position !== position || head.samples !== frameSamples) return false;
    if (this.stretchSamples > 0 || this.restSamples > 0 || !gate.canSkip(head)) return false;
    this.endGap();
    this.head = gate.keep(head);
    this.position = this.playedUntil = (position + frameSamples) | 0;
    return true;
  }

  /** Builds the next frame. */
  read(frame: Int16Array): void {
    const { frameSamples, concealer } = this;
    let at = Math.min(this.stretchSamples, frameSamples);
    if (at > 0) {
      concealer.fill(frame, 0, at);
      this.stretchSamples -= at;
      this.concealedSamples += at;
    }
    while (at < frameSamples) {
      let samples = this.readReal(frame, at, frameSamples - at);
      if (samples > 0) {
        if (this.gapSamples > 0 && this.position !== this.pauseEnd) concealer.fadeIn();
        this.endGap();
        concealer.join(frame, at, at + samples);
        this.playedUntil = (this.position + samples) | 0;
      } else {
        samples = frameSamples - at;
        if (this.head) samples = Math.min(samples, (this.head.position - this.position) | 0);
        if (this.quietSamples > 0)
          samples = Math.min(samples, (this.quietFrom - this.position) | 0);
        concealer.fill(frame, at, at + samples);
        this.gapSamples += samples;
      }
      this.position = (this.position + samples) | 0;
      at += samples;
    }
  }

  /** Whether a pause in the sender's transmission has ended since the last call. */
  takePause(): boolean {
    const { hasPaused } = this;
    this.hasPaused = false;
    return hasPaused;
  }

  /** Leaves out the next samples, with a smooth join. */
  skip(samples: number): void {
    this.position = this.playedUntil = (this.position + samples) | 0;
    this.concealer.fill(NO_SAMPLES, 0, 0);
  }

  /** Drops the buffered audio, and continues from `position`. */
  restartAt(position: number): void {
    while (this.head) this.head = dequeue(this.head);
    this.quietSamples = this.restSamples = this.stretchSamples = 0;
    this.position = position;
    this.skip(0);
  }

  private endGap(): void {
    if (this.gapSamples === 0) return;
    if (this.position !== this.pauseEnd) this.concealedSamples += this.gapSamples;
    else this.hasPaused ||= this.gapSamples >= SHORTEST_PAUSE_FRAMES * this.frameSamples;
    this.gapSamples = 0;
  }

  /** Writes up to `room` received samples. Returns 0 only if no buffered audio is due yet. */
  private readReal(frame: Int16Array, at: number, room: number): number {
    const { position } = this;
    for (;;) {
      if (this.restSamples > 0) {
        const left = Math.max(0, (this.restEnd - position) | 0);
        const samples = Math.min(left, room);
        const { rest } = this;
        const from = this.restSamples - left;
        for (let i = 0; i < samples; i++) frame[at + i] = rest[from + i];
        if (samples === left) this.restSamples = 0;
        if (samples > 0) return samples;
      }
      const { head } = this;
      if (!head || ((head.position - position) | 0) > 0) return this.readQuiet(frame, at, room);
      const { decoder, payload, bytes, samples } = head;
      this.gate?.catchUp();
      const fits = head.position === position && samples <= room;
      if (fits) {
        const decoded = decoder.decode(payload, 0, bytes, frame, at);
        this.head = dequeue(head);
        if (decoded > 0) return decoded;
      } else {
        // Skipped packets are decoded too, as the decoder's state depends on them.
        if (this.rest.length < samples) this.rest = new Int16Array(samples);
        this.restSamples = decoder.decode(payload, 0, bytes, this.rest, 0);
        this.restEnd = (head.position + this.restSamples) | 0;
        this.head = dequeue(head);
      }
    }
  }

  private readQuiet(frame: Int16Array, at: number, room: number): number {
    const passed = (this.position - this.quietFrom) | 0;
    if (this.quietSamples === 0 || passed < 0) return 0;
    const left = Math.max(0, this.quietSamples - passed);
    const samples = Math.min(left, room);
    frame.fill(0, at, at + samples);
    this.quietFrom = (this.position + samples) | 0;
    this.quietSamples = left - samples;
    return samples;
  }
}
