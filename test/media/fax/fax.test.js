import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { ALAW, ULAW } from '../../../src/media/codecs/g711.js';
import { startChild } from '../../../src/media/fax/child-host.js';
import { HUNG_AFTER_MS } from '../../../src/media/fax/fax.js';
import { startInProcess } from '../../../src/media/fax/in-process-host.js';
import { loadSpandsp } from '../../../src/media/fax/spandsp.js';
import { packageFile } from '../../../src/support/package-files.js';
import {
  AUDIO,
  connect,
  expectSamePixels,
  FaxMachine,
  makeDocument,
  needsFax,
  T38,
} from '../../harness/fax.js';
import { needs, outputOf, scratchDirectory, seededRandom } from '../../harness/tools.js';

beforeEach(needsFax);

const through = (law) => (pcm) => {
  const payload = new Uint8Array(pcm.length);
  law.encode(pcm, 0, pcm.length, payload, 0);
  law.decode(payload, 0, payload.length, pcm, 0);
  return pcm;
};

function losing(share) {
  const random = seededRandom(38);
  return (datagrams) => datagrams.filter(() => random() >= share);
}

async function pair(callerJob, answererJob, mode, answererHost) {
  return [
    await FaxMachine.start({ calling: true, localId: '+1 555 0100', ...callerJob }, mode),
    await FaxMachine.start(
      { calling: false, localId: '+1 555 0199', ...answererJob },
      mode,
      answererHost,
    ),
  ];
}

async function results(callerJob, answererJob, mode = T38, line = undefined) {
  const [caller, answerer] = await pair(callerJob, answererJob, mode);
  await connect(caller, answerer, mode, { line });
  return [caller.result, answerer.result];
}

/** Holds five seconds after the first page has arrived, when the second is on its way. */
function midPage(receiver) {
  let firstPageMs = Infinity;
  return (ms) => {
    if (receiver.fax.progress.pagesReceived > 0) firstPageMs = Math.min(firstPageMs, ms);
    return ms > firstPageMs + 5000;
  };
}

describe('three pages arrive pixel for pixel', () => {
  test.for([
    ['over µ-law with ECM', AUDIO, true, 196, () => through(ULAW)],
    ['over A-law without ECM, at standard resolution', AUDIO, false, 98, () => through(ALAW)],
    ['over T.38 with ECM and 5% loss', T38, true, 196, () => losing(0.05)],
    ['over T.38 without ECM, with 5% loss', T38, false, 196, () => losing(0.05)],
    ['over T.38 version 3 at 9600 bit/s', { ...T38, version: 3, maxBitRate: 9600 }, true, 98],
  ])('%s', async ([, mode, ecm, yDpi, makeLine]) => {
    const { pages, path } = await makeDocument({ pages: 3, rows: 400, dpi: [204, yDpi] });
    const [sent, got] = await results({ pages, ecm }, { receive: true }, mode, makeLine?.());
    expect(sent).toMatchObject({ reason: 'complete', faxCode: 9, pagesSent: 3, pagesReceived: 0 });
    expect(got).toMatchObject({ reason: 'complete', faxCode: 5, pagesSent: 0, pagesReceived: 3 });
    expect([sent.remoteId, got.remoteId]).toEqual(['+1 555 0199', '+1 555 0100']);
    await expectSamePixels(got.received, path);
  });

  test.for([true, false])('from documents of different resolutions, ECM %s', async (ecm) => {
    const fine = await makeDocument({ pages: 2, tiffcp: ['-c', 'lzw', '-B', '-r', 7] });
    const standard = await makeDocument({ dpi: [204, 98], seed: 2, tiffcp: ['-c', 'g3:2d'] });
    const pages = [...fine.pages, ...standard.pages];
    const [sent, got] = await results({ pages, ecm }, { receive: true });
    expect([sent.faxCode, got.faxCode]).toEqual([9, 5]);
    await expectSamePixels(got.received, fine.path, standard.path);
  });

  test('when the call moves from audio to T.38 after the first tones', async () => {
    const { pages, path } = await makeDocument({ pages: 3 });
    const ends = await pair({ pages }, { receive: true }, AUDIO);
    await connect(...ends, AUDIO, { until: () => ends[0].fax.progress.negotiated });
    for (const end of ends) end.fax.switchTo(T38);
    await connect(...ends, T38);
    expect(ends.map((end) => end.result.faxCode)).toEqual([9, 5]);
    await expectSamePixels(ends[1].result.received, path);
  });
});

describe('the modes of Tables 4 and 5', () => {
  // What each end has (a prompt, a recurl, a wrong or right rmtid), and the faxcode that it gets.
  test.for([
    ['prompt right', 9, 'recurl right', 5],
    ['recurl right', 5, 'prompt right', 9],
    ['prompt', 9, 'prompt recurl', 5],
    ['recurl', 5, 'prompt recurl', 9],
    ['prompt recurl', 9, 'recurl', 5],
    ['prompt recurl', 5, 'prompt', 9],
    ['prompt recurl right', 13, 'prompt recurl right', 13],
    ['prompt', 128, 'prompt', 128],
    ['recurl', 256, 'recurl', 256],
    ['prompt wrong', 16, 'recurl', 256],
    ['recurl wrong', 16, 'prompt', 128],
    ['prompt', 128, 'recurl wrong', 16],
    ['recurl', 256, 'prompt wrong', 16],
    ['prompt', 9, 'prompt recurl wrong', 21],
    ['recurl', 256, 'prompt recurl wrong', 16],
    ['prompt recurl wrong', 16, 'recurl', 256],
    ['prompt recurl wrong', 22, 'prompt recurl', 9],
  ])('a caller with %s gets %i from an answerer with %s, which gets %i', async (row) => {
    const documents = [await makeDocument({ seed: 1 }), await makeDocument({ seed: 2 })];
    const job = (has, { pages }, peerId) => ({
      pages: has.includes('prompt') ? pages : undefined,
      receive: has.includes('recurl'),
      remoteId: { right: peerId, wrong: '911' }[has.split(' ').at(-1)],
    });
    const both = await results(
      job(row[0], documents[0], '+1 555 0199'),
      job(row[2], documents[1], '+1 555 0100'),
    );
    expect(both.map((result) => result.faxCode)).toEqual([row[1], row[3]]);
    for (const [end, { faxCode, received }] of both.entries()) {
      if (faxCode & 4) await expectSamePixels(received, documents[1 - end].path);
      else expect(received).toBeUndefined();
    }
  });

  test.for([
    [{ calling: true }, /a document to send, a recurl/],
    [{ calling: false }, /a document to send, a recurl/],
    [{ calling: false, receive: true, localId: '1'.repeat(21) }, /lclid/],
  ])('%j is refused', async ([job, message]) => {
    await expect(FaxMachine.start(job)).rejects.toMatchObject({
      code: 400,
      message: expect.stringMatching(message),
    });
  });
});

describe('a fax that falls short', () => {
  test.for([true, false])('a voice on the line is notfax (calling: %s)', async (calling) => {
    const machine = await FaxMachine.start({ calling, receive: true });
    const hum = Int16Array.from(
      { length: 8000 },
      (_, n) => 4000 * Math.sin(n / 6 + Math.sin(n / 400)),
    );
    while (!machine.result) await machine.exchangeAudio(hum);
    expect(machine.result).toMatchObject({ reason: 'notfax', faxCode: 0, received: undefined });
  });

  test.for([
    ['stopped', true],
    ['disconnect', false],
  ])('%s in mid-page keeps the page before', async ([reason, ecm]) => {
    const { pages, path } = await makeDocument({ pages: 2, rows: 2287 });
    const [sender, receiver] = await pair({ pages, ecm }, { receive: true }, T38);
    await connect(sender, receiver, T38, { until: midPage(receiver), stepMs: 100 });
    expect(await sender.fax.stop(reason)).toMatchObject({ reason, faxCode: 10, pagesSent: 1 });
    const got = await receiver.fax.stop(reason);
    expect(got).toMatchObject({ reason, faxCode: 6, pagesReceived: 1 });
    await expectSamePixels(got.received, `${path},0`);
  });

  test('a burst of loss without ECM is reported as loss and line errors', async () => {
    const { pages } = await makeDocument({ rows: 2287 });
    let steps = 0;
    const line = (datagrams) => (++steps > 1500 && steps < 1530 ? [] : datagrams);
    const [, got] = await results({ pages, ecm: false }, { receive: true }, T38, line);
    expect(got).toMatchObject({ reason: 'complete', faxCode: 5 + 1024 + 2048 });
  });

  test.for([
    [{ maxPages: 2 }, '2 pages', 2],
    [{ maxBytes: 100 }, '100 bytes', 0],
    [{ maxDurationMs: 3000 }, '3000 ms', 0],
  ])('the limit %j ends it', async ([limits, text, pagesReceived]) => {
    const { pages } = await makeDocument({ pages: 3 });
    const [, got] = await results({ pages }, { receive: true, limits });
    const problem = `The fax exceeds the limit of ${text}`;
    expect(got).toMatchObject({ reason: 'disconnect', problem, pagesReceived });
  });

  test('without the library the refusal names its package', () => {
    expect(() => loadSpandsp('libspandsp.so.absent')).toThrow(
      expect.objectContaining({ code: 501, message: expect.stringContaining('libspandsp2') }),
    );
  });
});

describe('isolation', () => {
  test('a child that is killed in mid-page leaves the page before, and no files', async () => {
    const { pages, path } = await makeDocument({ pages: 2, rows: 1500 });
    let child, directory;
    const host = (events, given) => (child = startChild(events, (directory = given)));
    const [sender, receiver] = await pair({ pages }, { receive: true }, T38, host);
    await connect(sender, receiver, T38, { until: midPage(receiver), stepMs: 100 });
    process.kill(child.pid, 'SIGKILL');
    const got = await receiver.fax.result;
    expect(got).toMatchObject({ reason: 'error', faxCode: 6, pagesReceived: 1 });
    expect(got.problem).toContain('SIGKILL');
    await expectSamePixels(got.received, `${path},0`);
    expect(existsSync(directory)).toBe(false);
  });

  test('a child that hangs is killed', async () => {
    let child;
    const host = (...args) => (child = startChild(...args));
    const { fax } = await FaxMachine.start({ calling: false, receive: true }, AUDIO, host);
    process.kill(child.pid, 'SIGSTOP');
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    fax.receiveAudio(new Int16Array(160));
    vi.advanceTimersByTime(HUNG_AFTER_MS);
    vi.useRealTimers();
    expect(await fax.result).toMatchObject({
      reason: 'error',
      problem: 'The fax process stopped answering',
    });
    expect(() => process.kill(child.pid, 0)).toThrow('ESRCH');
  });

  test('a child whose server is killed removes its files', async () => {
    const directory = scratchDirectory();
    const program = `
      const { Fax } = await import(process.argv[1] + '/fax.js');
      const { startChild } = await import(process.argv[1] + '/child-host.js');
      await Fax.start({ calling: false, receive: true }, { type: 'audio' }, {}, startChild);
      console.log('started');`;
    const args = ['--input-type=module', '-e', program, packageFile('dist/media/fax')];
    const server = spawn(process.execPath, args, { env: { ...process.env, TMPDIR: directory } });
    onTestFinished(() => void server.kill('SIGKILL'));
    await Promise.race([once(server.stdout, 'data'), once(server, 'exit')]);
    expect(readdirSync(directory)).toHaveLength(1);
    server.kill('SIGKILL');
    await expect.poll(() => readdirSync(directory), { timeout: 45_000 }).toEqual([]);
  });

  test('a fax in this process leaves no files either', async () => {
    const { pages } = await makeDocument();
    let directory;
    const host = (events, given) => startInProcess(events, (directory = given));
    const { fax } = await FaxMachine.start({ calling: true, pages }, AUDIO, host);
    expect(readdirSync(directory)).toHaveLength(1);
    expect(await fax.stop('stopped')).toMatchObject({ reason: 'stopped', faxCode: 0 });
    expect(existsSync(directory)).toBe(false);
  });
});

test('tshark decodes a whole T.38 fax without complaint', async (context) => {
  needs(context, 'tshark');
  const { pages } = await makeDocument();
  const lines = [];
  let steps = 0;
  const line = (datagrams) => {
    const direction = steps++ % 2 ? 'I' : 'O';
    for (const datagram of datagrams) {
      lines.push(`${direction} 0000 ${datagram.toString('hex').replace(/../g, '$& ')}\n`);
    }
    return datagrams;
  };
  await results({ pages }, { receive: true }, T38, line);
  const directory = scratchDirectory();
  const [dump, capture] = [join(directory, 'dump'), join(directory, 'capture')];
  writeFileSync(dump, lines.join(''));
  await outputOf('text2pcap', [
    '-D',
    '-4',
    '127.0.0.1,127.0.0.2',
    '-u',
    '4000,4002',
    dump,
    capture,
  ]);
  const fields = ['-T', 'fields', '-e', '_ws.expert.message', '-e', '_ws.col.Info'];
  const output = await outputOf('tshark', [
    '-n',
    '-r',
    capture,
    '-d',
    'udp.port==4000,t38',
    ...fields,
  ]);
  const rows = String(output).split('\n').slice(0, -1);
  expect(rows).toHaveLength(lines.length);
  expect(rows.filter((row) => !row.startsWith('\t') || /malformed/i.test(row))).toEqual([]);
  for (const frame of ['DIS', 'DCS', 'CFR', 'MCF', 'DCN']) expect(String(output)).toContain(frame);
});
