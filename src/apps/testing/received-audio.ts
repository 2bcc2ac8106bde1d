import type { RtpPacket } from 'werift-rtp';
import { CODECS, type CodecName, type Decoder } from '../../media/codecs/codec.js';
import { createDecoder } from '../../media/codecs/registry.js';

const LONGEST_PACKET_SAMPLES = 16 * 120;

export interface ReceivedPacket {
  /** The arrival time, by `performance.now()`. */
  atMs: number;
  ssrc: number;
  sequence: number;
  timestamp: number;
  payloadType: number;
  marker: boolean;
  payload: Buffer;
  pcm: Int16Array;
}

/** Decodes and keeps every audio packet that a phone receives, in arrival order. */
export class ReceivedAudio {
  readonly packets: ReceivedPacket[] = [];
  private readonly decoders = new Map<CodecName, Decoder>();
  private readonly listeners = new Set<(heardMs: number) => void>();

  add({ header, payload }: RtpPacket, codec: CodecName): void {
    const decoder = this.decoders.get(codec) ?? createDecoder(codec);
    this.decoders.set(codec, decoder);
    const room = new Int16Array(LONGEST_PACKET_SAMPLES);
    const pcm = room.slice(0, decoder.decode(payload, 0, payload.length, room, 0));
    const { ssrc, sequenceNumber: sequence, timestamp, payloadType, marker } = header;
    const atMs = performance.now();
    this.packets.push({ atMs, ssrc, sequence, timestamp, payloadType, marker, payload, pcm });
    for (const listener of this.listeners) listener((pcm.length * 1000) / CODECS[codec].sampleRate);
  }

  /** The audio of the packets from index `from` on. */
  audio(from = 0): Int16Array {
    const packets = this.packets.slice(from);
    const whole = new Int16Array(packets.reduce((sum, { pcm }) => sum + pcm.length, 0));
    packets.reduce((at, { pcm }) => (whole.set(pcm, at), at + pcm.length), 0);
    return whole;
  }

  /**
   * The next `durationMs` of audio, however long it takes to arrive; less if `close` comes first.
   */
  listen(durationMs: number): Promise<Int16Array> {
    const from = this.packets.length;
    let leftMs = durationMs;
    return new Promise((resolve) => {
      const listener = (heardMs: number): void => {
        if ((leftMs -= heardMs) > 0) return;
        this.listeners.delete(listener);
        resolve(this.audio(from));
      };
      this.listeners.add(listener);
    });
  }

  close(): void {
    for (const listener of this.listeners) listener(Infinity);
    for (const decoder of this.decoders.values()) decoder.close();
    this.decoders.clear();
  }
}
