// Wideband speech, and what ffmpeg makes of G.722 and Opus payloads.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { joined, samplesOf } from './audio.js';
import { needs, outputOf, scratchDirectory } from './tools.js';

export const RATE = 16000;
export const FRAME = 320;
const RAW = ['-f', 's16le', '-ar', RATE, '-ac', 1, '-'];

/** Some of the bundled prompts, one after another. */
export async function wideSpeech(context, ...names) {
  needs(context, 'sox');
  const files = names.map((name) => join(import.meta.dirname, `../../media/prompts/${name}.wav`));
  const pcm = samplesOf(await outputOf('sox', ['-R', ...files, '-r', RATE, '-t', 's16', '-']));
  return joined(...framesOf(pcm));
}

export function framesOf(pcm) {
  return Array.from({ length: pcm.length / FRAME }, (_, i) =>
    pcm.slice(i * FRAME, (i + 1) * FRAME),
  );
}

function oggPage(packet, number, granule) {
  const sizes = [...Array(Math.floor(packet.length / 255)).fill(255), packet.length % 255];
  const page = Buffer.concat([Buffer.alloc(26), Buffer.of(sizes.length, ...sizes), packet]);
  page.write('OggS');
  page[5] = number === 0 ? 2 : 0;
  page.writeUInt32LE(granule, 6);
  page.writeUInt32LE(number, 18);
  let crc = 0;
  for (const byte of page) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
  }
  page.writeInt32LE(crc, 22);
  return page;
}

function oggOpus(payloads, packetMs) {
  const head = Buffer.from('OpusHead\x01\x01\0\0\x80\xbb\0\0\0\0\0', 'latin1');
  const packets = [head, Buffer.from('OpusTags\0\0\0\0\0\0\0\0'), ...payloads];
  return packets.map((packet, i) => oggPage(packet, i, Math.max(0, i - 1) * 48 * packetMs));
}

/** Uses ffmpeg's own decoders, which share no code with ours or with libopus. */
export async function decodedByFfmpeg(context, codec, payloads, packetMs = 20) {
  needs(context, 'ffmpeg');
  const file = join(scratchDirectory(), codec === 'opus' ? 'a.opus' : 'a.g722');
  writeFileSync(file, Buffer.concat(codec === 'opus' ? oggOpus(payloads, packetMs) : payloads));
  return samplesOf(await outputOf('ffmpeg', ['-v', 'error', '-xerror', '-i', file, ...RAW]));
}
