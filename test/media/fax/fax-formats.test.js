import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, describe, expect, test } from 'vitest';
import { readDocument, salvagePages } from '../../../src/media/fax/tiff/document.js';
import { writeTiff } from '../../../src/media/fax/tiff/write.js';
import { UdptlReceiver, UdptlSender } from '../../../src/media/fax/udptl.js';
import { Refusal } from '../../../src/support/errors.js';
import { expectSamePixels, makeDocument, makeTiff } from '../../harness/fax.js';
import { needs, outputOf, propertyRuns, scratchDirectory } from '../../harness/tools.js';

describe('UDPTL', () => {
  const ifp = fc.uint8Array({ minLength: 1, maxLength: 200, size: 'max' });
  const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

  test('up to three lost datagrams in a row lose nothing (property)', () => {
    const bursts = fc.array(fc.array(ifp, { minLength: 1, maxLength: 4 }));
    const property = fc.property(bursts, (groups) => {
      const [sender, receiver] = [new UdptlSender(1400), new UdptlReceiver()];
      const survivors = groups.map((group) => group.map((one) => sender.encode(one)).at(-1));
      const got = survivors.flatMap((one) => [...receiver.decode(one), ...receiver.decode(one)]);
      expect(got).toEqual(groups.flat().map((one, sequence) => ({ sequence, ifp: one })));
      expect(receiver.packetsLost).toBe(0);
    });
    fc.assert(property, propertyRuns(30));
  });

  test("redundancy gives way to the peer's largest datagram (property)", () => {
    const property = fc.property(fc.array(ifp), fc.integer({ min: 206, max: 600 }), (all, max) => {
      const [sender, receiver] = [new UdptlSender(max), new UdptlReceiver()];
      for (const one of all) {
        const datagram = sender.encode(one);
        expect(datagram.length).toBeLessThanOrEqual(max);
        expect(receiver.decode(datagram).map((packet) => packet.ifp)).toEqual([one]);
      }
    });
    fc.assert(property, propertyRuns(30));
  });

  test('rubbish never throws, and gives no more than it holds (property)', () => {
    const octet = fc.oneof(fc.nat(4), fc.nat(255));
    const property = fc.property(fc.array(fc.array(octet, { maxLength: 40 })), (datagrams) => {
      const receiver = new UdptlReceiver();
      for (const datagram of datagrams) {
        const packets = receiver.decode(Uint8Array.from(datagram));
        expect(packets.flatMap((one) => [...one.ifp]).length).toBeLessThanOrEqual(datagram.length);
      }
    });
    fc.assert(property, propertyRuns());
  });

  test('numbers wrap, late packets are dropped, gaps are counted and FEC gives its primary', () => {
    const receiver = new UdptlReceiver();
    const numbers = (text) => receiver.decode(hex(text)).map((packet) => packet.sequence);
    expect(numbers('fffe 0102 0000')).toEqual([65534]);
    expect(numbers('0000 0106 0001 0104')).toEqual([65535, 0]);
    expect(numbers('ffff 0104 0000')).toEqual([]);
    expect(numbers('0003 0106 80 0103 01 02aabb')).toEqual([3]);
    expect(receiver.packetsLost).toBe(2);
    expect(numbers('f000 0102 0000')).toEqual([0xf000]);
  });
});

describe('TIFF', () => {
  beforeEach((context) => needs(context, 'libtiff-tools', 'tiffcp'));

  const made = async (options) => (await makeTiff(options)).bytes;
  async function picture(magic, samples) {
    const path = join(scratchDirectory(), 'picture');
    writeFileSync(path, `${magic}\n8 8\n255\n${'x'.repeat(64 * samples)}`);
    await outputOf('ppm2tiff', [path, `${path}.tif`]);
    return readFileSync(`${path}.tif`);
  }
  async function rewritten(change) {
    return writeTiff([{ ...(await makeDocument()).pages[0], ...change }]);
  }
  async function looped() {
    const file = await rewritten({});
    return file.fill(file.subarray(4, 8), file.length - 4);
  }

  test.for([
    ['is not a TIFF', () => Buffer.from('%PDF-1.7')],
    ['is a BigTIFF', () => made({ tiffcp: ['-8'] })],
    ['is in colour', () => picture('P6', 3)],
    ['is in shades of grey', () => picture('P5', 1)],
    ['has a width of 1700 pixels', () => made({ width: 1700 })],
    ['has a resolution of 300x300 dpi', () => made({ dpi: [300, 300] })],
    ['has no resolution', () => rewritten({ xDpi: 0 })],
    ['uses compression 7', () => rewritten({ compression: 7 })],
    ['has 99999 rows', () => rewritten({ rows: 99999 })],
    ['is stored in tiles', () => made({ tiffcp: ['-t'] })],
    ['is truncated or damaged (page 2)', async () => (await made({ pages: 2 })).subarray(0, -99)],
    ['has no pages', () => writeTiff([])],
    ['has pages that form a loop', looped],
  ])('a file that %s is refused in those words', async ([words, make]) => {
    const file = await make();
    expect(() => readDocument(file, 'a.tif')).toThrow(`a.tif can't be faxed: it ${words}`);
  });

  test('documents of any byte order, bit order and compression join into one', async () => {
    const documents = [];
    for (const options of ['-c g4 -B', '-c g3:2d:fill -f lsb2msb', '-c none -r 3', '-c zip']) {
      const seed = documents.length;
      documents.push(await makeDocument({ pages: 2, seed, tiffcp: options.split(' ') }));
    }
    const joined = writeTiff(documents.flatMap(({ pages }) => pages));
    await expectSamePixels(joined, ...documents.map(({ path }) => path));
  });

  test('the comparison of pixels notices a wrong or missing page', async () => {
    const { bytes, path } = await makeTiff({ pages: 2 });
    await expect(expectSamePixels(bytes, `${path},0,0`)).rejects.toThrow();
    await expect(expectSamePixels(bytes, `${path},0`)).rejects.toThrow();
  });

  test('a damaged file is refused, or gives pages that can be written (property)', async () => {
    const sound = await made({ pages: 3, rows: 4, tiffcp: ['-c', 'g4', '-r', 2] });
    const place = fc.nat(sound.length - 1);
    const damage = fc.array(fc.tuple(place, fc.oneof(fc.nat(5), fc.nat(255))));
    const property = fc.property(damage, (changes) => {
      const file = Uint8Array.from(sound);
      for (const [at, value] of changes) file[at] = value;
      writeTiff(salvagePages(file, { maxPages: 9, maxBytes: Infinity }));
      let pages;
      try {
        pages = readDocument(file, 'a.tif');
      } catch (error) {
        return void expect(error).toBeInstanceOf(Refusal);
      }
      expect(readDocument(writeTiff(pages), 'b.tif')).toHaveLength(pages.length);
    });
    fc.assert(property, propertyRuns(500));
  });

  test('a file cut anywhere gives up only whole pages (property)', async () => {
    const { pages } = await makeDocument({ pages: 3 });
    const file = writeTiff(pages);
    const ends = [1, 2, 3].map((count) => writeTiff(pages.slice(0, count)).length);
    const property = fc.property(fc.nat(file.length), (length) => {
      const kept = salvagePages(file.subarray(0, length), { maxPages: 9, maxBytes: Infinity });
      expect(kept).toHaveLength(ends.filter((end) => end <= length).length);
    });
    fc.assert(property, propertyRuns());
  });
});
