// What the legs send, and how loud what they get is.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CODECS, NARROW_FRAME_SAMPLES } from '../dist/media/codecs/codec.js';
import { ULAW } from '../dist/media/codecs/g711.js';
import { createEncoder, prepareCodec } from '../dist/media/codecs/registry.js';

export const HEADER_BYTES = 12;
export const SHORT_PROMPT = 'short.ulaw';
export const SPEECH_PROMPT = 'speech.ulaw';
export const BIG_PROMPT = 'big.wav';

const PROMPTS = new URL('../media/prompts/', import.meta.url);
// A frame is audible when over a tenth of its samples reach about -38 dBFS.
const LOUD_SAMPLE = 396;
const LOUD_SHARE = 0.1;
// Pauses are cut short, so that how much is audible hardly depends on when a run starts.
export const LONGEST_PAUSE_FRAMES = 2;
const SHORT_PROMPT_FRAMES = 10;

export function isAudible(pcm, samples = pcm.length) {
  let loud = 0;
  for (let i = 0; i < samples; i++) if (Math.abs(pcm[i]) >= LOUD_SAMPLE) loud++;
  return loud > samples * LOUD_SHARE;
}

/** The same test on a µ-law packet, with no decoding. */
export function isAudibleUlaw(packet, bytes) {
  let wanted = (bytes - HEADER_BYTES) * LOUD_SHARE;
  for (let i = HEADER_BYTES; i < bytes; i++) {
    if ((~packet[i] & 0x70) >= 0x20 && --wanted < 0) return true;
  }
  return false;
}

function speechFrames() {
  const frames = [];
  let pause = 0;
  for (const name of readdirSync(PROMPTS).sort()) {
    const wav = readFileSync(new URL(name, PROMPTS));
    const size = NARROW_FRAME_SAMPLES;
    for (let at = wav.indexOf('data') + 8; at + size <= wav.length; at += size) {
      const frame = new Int16Array(size);
      ULAW.decode(wav, at, size, frame, 0);
      pause = isAudible(frame) ? 0 : pause + 1;
      if (pause <= LONGEST_PAUSE_FRAMES) frames.push(frame);
    }
  }
  return frames;
}

function noiseFrames() {
  const sample = () => Math.round(48 * Math.random() - 24);
  return Array.from({ length: 50 }, () =>
    Int16Array.from({ length: NARROW_FRAME_SAMPLES }, sample),
  );
}

function widened(frame) {
  const between = (i) => (frame[i >> 1] + (frame[(i + 1) >> 1] ?? frame[i >> 1])) / 2;
  return Int16Array.from({ length: 2 * frame.length }, (_, i) => between(i));
}

function packetsOf(frames, codec) {
  const { sampleRate, payloadType } = CODECS[codec];
  const encoder = createEncoder(codec);
  const packet = new Uint8Array(2048);
  packet.set([0x80, payloadType]);
  const packets = frames.map((frame) => {
    const pcm = sampleRate === 8000 ? frame : widened(frame);
    return packet.slice(0, HEADER_BYTES + encoder.encode(pcm, 0, pcm.length, packet, HEADER_BYTES));
  });
  encoder.close();
  return packets;
}

/** Loops of RTP packets that lack only sequence number, timestamp and SSRC. */
export async function buildPackets(codec) {
  await prepareCodec(codec);
  return { speech: packetsOf(speechFrames(), codec), noise: packetsOf(noiseFrames(), codec) };
}

export function writePrompts(directory) {
  const write = (name, frames) => {
    const payloads = packetsOf(frames, 'PCMU').map((packet) => packet.subarray(HEADER_BYTES));
    writeFileSync(join(directory, name), Buffer.concat(payloads));
  };
  // With no pauses, so that every packet of a prompt should be audible.
  const frames = speechFrames().filter((frame) => isAudible(frame));
  write(SPEECH_PROMPT, frames);
  write(SHORT_PROMPT, frames.slice(0, SHORT_PROMPT_FRAMES));
}

/** 16-bit stereo at 44.1 kHz, which the server must mix down and resample. Returns its bytes. */
export function writeBigPrompt(directory, seconds) {
  const [rateHz, blockBytes, headerBytes] = [44100, 4, 44];
  const dataBytes = Math.ceil(seconds) * rateHz * blockBytes;
  const wav = Buffer.alloc(headerBytes + dataBytes);
  wav.write('RIFF....WAVEfmt ');
  wav.writeUInt32LE(wav.length - 8, 4);
  const pcmInStereo = 1 | (2 << 16);
  const format = [16, pcmInStereo, rateHz, rateHz * blockBytes, blockBytes | (16 << 16)];
  format.forEach((word, index) => wav.writeUInt32LE(word, 16 + 4 * index));
  wav.write('data', 36);
  wav.writeUInt32LE(dataBytes, 40);
  wav.fill(Buffer.concat(speechFrames().map(({ buffer }) => Buffer.from(buffer))), headerBytes);
  writeFileSync(join(directory, BIG_PROMPT), wav, { flush: true });
  return wav.length;
}
