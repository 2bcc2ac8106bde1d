// Documents to fax, made and judged by libtiff's tools, and a fax machine for the far end.
import { randomUUID } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { machine } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { Fax } from '../../src/media/fax/fax.js';
import { startInProcess } from '../../src/media/fax/in-process-host.js';
import { readDocument } from '../../src/media/fax/tiff/document.js';
import { UdptlReceiver, UdptlSender } from '../../src/media/fax/udptl.js';
import { needs, outputOf, scratchDirectory, seededRandom } from './tools.js';

export const AUDIO = { type: 'audio' };
export const T38 = { type: 't38', version: 0, maxBitRate: 14400 };

export function needsFax(context) {
  needs(context, 'libspandsp2', `/usr/lib/${machine()}-linux-gnu/libspandsp.so.2`);
  needs(context, 'libtiff-tools', 'tiffcmp');
}

/** Lines of blots, about as dense as print. */
function bitmap(width, rows, seed) {
  const random = seededRandom(seed);
  const rowBytes = Math.ceil(width / 8);
  const pixels = Buffer.alloc(rowBytes * rows);
  for (let row = 0; row < rows; row++) {
    if (row % 48 >= 20) continue;
    const at = row * rowBytes;
    if (row % 4) pixels.copy(pixels, at, at - rowBytes, at);
    else for (let x = 16; x < rowBytes - 16; x++) pixels[at + x] = random() < 0.4 ? 0x3c : 0;
  }
  return Buffer.concat([Buffer.from(`P4\n${width} ${rows}\n`), pixels]);
}

const made = new Map();

/** Returns `{ path, bytes }`. `tiffcp` holds that tool's options. A full fine page has 2287 rows. */
export async function makeTiff({ directory = scratchDirectory(), ...options } = {}) {
  const { pages = 1, rows = 100, width = 1728, dpi = [204, 196], seed = 1 } = options;
  const path = join(directory, `${randomUUID()}.tif`);
  const key = JSON.stringify(options);
  if (!made.has(key)) {
    const work = scratchDirectory();
    const sheets = Array.from({ length: pages }, async (_, page) => {
      const sheet = join(work, `${page}`);
      writeFileSync(`${sheet}.pbm`, bitmap(width, rows, seed * 1000 + page));
      await outputOf('ppm2tiff', ['-c', 'none', '-R', dpi[0], `${sheet}.pbm`, sheet]);
      await outputOf('tiffset', ['-s', 283, dpi[1], sheet]);
      return sheet;
    });
    const { tiffcp = ['-c', 'g4'] } = options;
    await outputOf('tiffcp', [...tiffcp, ...(await Promise.all(sheets)), path]);
    made.set(key, readFileSync(path));
  }
  writeFileSync(path, made.get(key));
  return { path, bytes: Buffer.from(made.get(key)) };
}

/** A TIFF as `makeTiff` gives it, with its `pages` for a job. */
export async function makeDocument(options) {
  const tiff = await makeTiff(options);
  return { ...tiff, pages: readDocument(tiff.bytes, 'The document') };
}

/** `sources` are paths as tiffcp takes them: `a.tif,0,1` is the first two pages of a.tif. */
export async function expectSamePixels(tiffBytes, ...sources) {
  const directory = scratchDirectory();
  const [raw, actual, wanted] = ['raw', 'actual', 'wanted'].map((name) => join(directory, name));
  writeFileSync(raw, tiffBytes);
  const plain = ['-c', 'none', '-f', 'msb2lsb'];
  await Promise.all([
    outputOf('tiffcp', [...plain, raw, actual]),
    outputOf('tiffcp', [...plain, ...sources, wanted]),
  ]);
  // tiffcmp is content when one file runs out of pages, or when their sizes differ.
  const shapeOf = async (path) =>
    String(await outputOf('tiffinfo', [path])).match(/Image Width.*|Resolution.*/g);
  const [actualShape, wantedShape] = await Promise.all([actual, wanted].map(shapeOf));
  expect(actualShape).toEqual(wantedShape);
  expect(String(await outputOf('tiffcmp', ['-t', actual, wanted]))).not.toMatch(/Scanline/);
}

/**
 * A fax machine that is worked 20 ms at a time: by `exchangeAudio`, or on T.38 by
 * `exchangeDatagrams`. `job` is a `FaxJob`. `result` is set once it has finished.
 */
export class FaxMachine {
  result = undefined;
  #sender = new UdptlSender(400);
  #receiver = new UdptlReceiver();
  #answer = () => {};

  static async start(job, carrier = AUDIO, startHost = startInProcess) {
    const self = new FaxMachine();
    const answer = (output) => self.#answer(output);
    const output = { audio: answer, packets: answer };
    self.fax = await Fax.start({ receive: false, ...job }, carrier, output, startHost);
    void self.fax.result.then((result) => {
      self.result = result;
      answer(undefined);
    });
    onTestFinished(() => self.fax.stop('stopped'));
    return self;
  }

  /** Returns as many samples as it is given. */
  async exchangeAudio(pcm) {
    return (await this.#ask(() => this.fax.receiveAudio(pcm))) ?? new Int16Array(pcm.length);
  }

  /** Takes the UDPTL datagrams that have arrived, and returns those to send. */
  async exchangeDatagrams(datagrams, elapsedMs = 20) {
    const packets = datagrams.flatMap((datagram) => this.#receiver.decode(datagram));
    const due = (await this.#ask(() => this.fax.advance(elapsedMs, packets))) ?? [];
    return due.flatMap(({ ifp, copies }) => Array(copies).fill(this.#sender.encode(ifp)));
  }

  #ask(feed) {
    if (this.result) return undefined;
    return new Promise((resolve) => {
      this.#answer = resolve;
      feed();
    });
  }
}

/**
 * Joins two machines until both finish or `until(elapsedMs)` holds. `line` may change what crosses
 * in each step: samples, or a list of datagrams.
 */
export async function connect(a, b, carrier, options = {}) {
  const { line = (sent) => sent, until = () => false, stepMs = 20 } = options;
  const isAudio = carrier.type === 'audio';
  const exchange = (end, input) =>
    isAudio ? end.exchangeAudio(input) : end.exchangeDatagrams(input, stepMs);
  let toA = isAudio ? new Int16Array(stepMs * 8) : [];
  for (let ms = 0; !(a.result && b.result) && !until(ms); ms += stepMs) {
    toA = line(await exchange(b, line(await exchange(a, toA))));
  }
}
