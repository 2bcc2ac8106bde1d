import { FRAME_MS, type SampleRate } from '../../media/codecs/codec.js';
import { type Deferred, deferred } from '../../support/async.js';

/** The audio that a phone sends: queued sounds, and between them a steady tone or silence. */
export class OutgoingAudio {
  private readonly sounds: { pcm: Int16Array; at: number; sent: Deferred<void> }[] = [];
  private tone = { hz: 0, amplitude: 0 };
  private phase = 0;

  enqueue(pcm: Int16Array): Promise<void> {
    const sent = deferred();
    this.sounds.push({ pcm, at: 0, sent });
    return sent.promise;
  }

  setTone(hz: number, amplitude: number): void {
    this.tone = { hz, amplitude };
  }

  /** Stops the tone, and drops the queued sounds. */
  clear(): void {
    this.setTone(0, 0);
    for (const { sent } of this.sounds.splice(0)) sent.resolve();
  }

  nextFrame(rate: SampleRate): Int16Array {
    const frame = new Int16Array((rate * FRAME_MS) / 1000);
    let filled = 0;
    for (let sound = this.sounds.at(0); sound && filled < frame.length; sound = this.sounds.at(0)) {
      const piece = sound.pcm.subarray(sound.at, sound.at + frame.length - filled);
      frame.set(piece, filled);
      filled += piece.length;
      sound.at += piece.length;
      if (sound.at === sound.pcm.length) this.sounds.shift()?.sent.resolve();
    }
    const { hz, amplitude } = this.tone;
    for (; amplitude > 0 && filled < frame.length; filled++) {
      frame[filled] = Math.round(amplitude * Math.sin(this.phase));
      this.phase = (this.phase + (2 * Math.PI * hz) / rate) % (2 * Math.PI);
    }
    return frame;
  }
}
