import { EventEmitter } from 'node:events';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { EventBus } from '../../src/events/event-bus.js';
import { EventSinks } from '../../src/events/sinks/event-sinks.js';
import { FileSink } from '../../src/events/sinks/file-sink.js';
import { StreamSink } from '../../src/events/sinks/stream-sink.js';
import { WebhookSink } from '../../src/events/sinks/webhook-sink.js';
import { tagsIn } from '../../src/events/tags.js';
import { SILENT_LOG } from '../../src/support/log.js';
import { outputOf, propertyRuns, scratchDirectory } from '../harness/tools.js';
import { eventually } from '../harness/virtual-time.js';
import { startOrigin } from '../harness/web.js';

const numbers = (count) => Array.from({ length: count }, (_, index) => index);
const padded = (number) => JSON.stringify({ number, padding: 'x'.repeat(1000) });

function closing(sink) {
  onTestFinished(() => sink.close());
  return sink;
}

describe('the event bus', () => {
  const invite = (from) => ({
    callId: 'a',
    source: { address: '127.0.0.1' },
    header: (name) => (name === 'from' ? from : undefined),
  });

  test('with no sink and no reader, no event is formatted', async () => {
    const eventBus = new EventBus('X-Tags', SILENT_LOG);
    closing(await EventSinks.open(eventBus, {}, SILENT_LOG));
    const toJSON = vi.fn();
    eventBus.open(invite()).report({ type: 'conference.left', conference: { toJSON } });
    expect(toJSON).not.toHaveBeenCalled();
  });

  test('a listener that throws disturbs neither the call nor the next listener', () => {
    const [error, heard] = [vi.fn(), vi.fn()];
    const eventBus = new EventBus('X-Tags', { ...SILENT_LOG, error });
    eventBus.subscribe(() => JSON.parse(''));
    eventBus.subscribe(heard);
    eventBus.open(invite()).refused(503, 'Busy');
    expect([error.mock.calls.length, heard.mock.calls.length]).toEqual([1, 1]);
  });

  test.for([
    ['"Ann" <sip:ann:secret@localhost:5060>;tag=1', 'sip:ann@localhost:5060'],
    ['<sip:ann@localhost;tag=1', ''],
  ])('the caller %s is shown as "%s"', ([from, shown]) => {
    expect(new EventBus('X-Tags', SILENT_LOG).open(invite(from)).from).toBe(shown);
  });

  test('tags beyond the limits are left out, and any name is only a name', () => {
    const header = `a b=1, long=${'x'.repeat(129)}; __proto__=2; é=3; to="Zoë; \\"Z\\""`;
    expect(JSON.stringify(tagsIn(header))).toBe('{"__proto__":"2","to":"Zoë; \\"Z\\""}');
    expect(Object.keys(tagsIn(numbers(40).join()))).toHaveLength(16);
  });

  test('any quoted value comes back as it was (property)', () => {
    const check = fc.property(fc.string({ maxLength: 128 }), (value) => {
      const header = `a="${value.replace(/["\\]/g, '\\$&')}";b=1`;
      expect(tagsIn(header)).toEqual({ a: value, b: '1' });
    });
    fc.assert(check, propertyRuns());
  });
});

describe('the file', () => {
  const newPath = () => join(scratchDirectory(), 'events.jsonl');

  test('a line torn by a crash does not spoil the next', async () => {
    const path = newPath();
    writeFileSync(path, '{"a":1}\n{"a":');
    for (const event of ['{"a":3}', '{"a":4}']) {
      const sink = await FileSink.open(path, SILENT_LOG);
      sink.add(event);
      await eventually(() => expect(readFileSync(path, 'utf8')).toContain(event));
      await sink.close();
    }
    expect(readFileSync(path, 'utf8')).toBe('{"a":1}\n{"a":\n{"a":3}\n{"a":4}\n');
  });

  test('a disk that fills in mid-line costs the events not written, and no more', async () => {
    const path = newPath();
    const sink = closing(await FileSink.open(path, SILENT_LOG));
    const handle = await open(path, 'a');
    onTestFinished(() => handle.close());
    const write = vi.spyOn(Object.getPrototypeOf(handle), 'write');
    onTestFinished(() => write.mockRestore());
    write
      .mockImplementationOnce((bytes) => {
        writeFileSync(path, bytes.subarray(0, 8));
        return Promise.resolve({ bytesWritten: 8 });
      })
      .mockRejectedValueOnce(new Error('ENOSPC'));
    for (const event of ['"one"', '"two"', '"three"']) sink.add(event);
    await eventually(() => expect(sink.dropped).toBe(2));
    sink.add('"four"');
    await eventually(() => expect(readFileSync(path, 'utf8')).toBe('"one"\n"t\n"four"\n'));
  });

  test('a pipe that nobody reads does not hold up closing', async () => {
    const path = newPath();
    await outputOf('mkfifo', [path]);
    const sink = await FileSink.open(path, SILENT_LOG);
    for (const number of numbers(3000)) sink.add(padded(number));
    await sink.close();
    expect(sink.dropped).toBeGreaterThan(1900);
  });

  test('if it cannot be reopened, the old file stays in use', async () => {
    const path = newPath();
    const sink = closing(await FileSink.open(path, SILENT_LOG));
    renameSync(path, `${path}.1`);
    mkdirSync(path);
    await sink.reopen();
    sink.add('1');
    await eventually(() => expect(readFileSync(`${path}.1`, 'utf8')).toBe('1\n'));
    await expect(FileSink.open(path, SILENT_LOG)).rejects.toThrow(/event file .* can't be opened/);
  });
});

describe('the webhook', () => {
  async function hooked(answer) {
    const origin = await startOrigin({ '/hook': answer });
    const url = new URL(origin.url('/hook?key=secret', 'ann:secret'));
    const warn = vi.fn();
    const sink = closing(new WebhookSink(url, undefined, { ...SILENT_LOG, warn }));
    return { origin, sink, warn };
  }

  test('batches come in order after failures, with credentials that no log holds', async () => {
    const taken = [];
    const failures = [(response) => void response.destroy(), () => ({ status: 503 })];
    const { origin, sink, warn } = await hooked(({ body }, response) => {
      if (failures.length > 0) return failures.shift()(response);
      taken.push(...JSON.parse(body).map(({ number }) => number));
      return { status: 202 };
    });
    for (const number of numbers(300)) sink.add(padded(number));
    await eventually(() => expect(taken).toEqual(numbers(300)));
    expect(origin.requests).toHaveLength(2 + 4);
    expect(origin.requests[0].path).toBe('/hook?key=secret');
    expect(origin.requests[0].headers).toMatchObject({
      authorization: `Basic ${btoa('ann:secret')}`,
      'content-type': 'application/cloudevents-batch+json; charset=utf-8',
    });
    expect(warn).toHaveBeenCalledOnce();
    expect(JSON.stringify(warn.mock.calls)).not.toContain('secret');
    expect(sink.dropped).toBe(0);
  });

  test('a connection that closes as it is reused is no failure', async () => {
    const used = new Set();
    const taken = [];
    const { sink, warn } = await hooked(({ body }, { socket }) => {
      if (used.has(socket)) return void socket.destroy();
      used.add(socket);
      taken.push(`${body}`);
      return { status: 204 };
    });
    for (const number of [1, 2]) {
      sink.add(String(number));
      await eventually(() => expect(taken).toHaveLength(number));
    }
    expect(taken).toEqual(['[1]', '[2]']);
    expect(warn).not.toHaveBeenCalled();
  });

  test('a batch that is refused as bad is counted, and the next goes on', async () => {
    const { origin, sink } = await hooked(({ body }) => ({
      status: body.includes('1') ? 400 : 200,
    }));
    sink.add('1');
    await eventually(() => expect(sink.dropped).toBe(1));
    sink.add('2');
    await eventually(() =>
      expect(origin.requests.map(({ body }) => `${body}`)).toEqual(['[1]', '[2]']),
    );
  });

  test('a receiver that never answers costs bounded memory, and each loss is counted', async () => {
    const { sink } = await hooked(() => undefined);
    const event = JSON.stringify('x'.repeat(2 ** 20 - 2));
    for (let count = 0; count < 20; count++) sink.add(event);
    expect(sink.dropped).toBe(4);
    await sink.close();
    expect(sink.dropped).toBe(20);
  });
});

describe('the stream', () => {
  function newStream() {
    vi.useFakeTimers();
    onTestFinished(() => vi.useRealTimers());
    const sink = closing(new StreamSink('run'));
    const add = (count) => {
      for (const number of numbers(count)) sink.add(String(number));
      vi.advanceTimersByTime(100);
    };
    const read = (lastId) => {
      const reader = Object.assign(new EventEmitter(), {
        text: '',
        writeHead: (status) => Object.assign(reader, { status }),
        write: (text) => (reader.text += text),
        end: vi.fn(),
        destroy: vi.fn(),
        data: () => [...reader.text.matchAll(/^data: (.*)/gm)].map(([, data]) => JSON.parse(data)),
        lastId: () => [...reader.text.matchAll(/^id: (.*)/gm)].at(-1)[1],
      });
      sink.serve({ headers: { 'last-event-id': lastId } }, reader);
      return reader;
    };
    return { sink, add, read };
  }

  test('a reader that left before any event resumes without loss', () => {
    const { sink, add, read } = newStream();
    sink.skip();
    const first = read();
    first.emit('close');
    add(3);
    expect(read(first.lastId()).data()).toEqual([0, 1, 2]);
    expect(read().data()).toEqual([]);
  });

  test.for(['earlier:1', 'run:99', 'nonsense'])('the ID %s is told as a restart', (id) => {
    const { add, read } = newStream();
    read();
    add(2);
    expect(read(id).data()).toEqual([{ cause: 'restart' }, 0, 1]);
  });

  test('a stalled reader is cut off alone, and learns how many it missed', () => {
    const { sink, add, read } = newStream();
    const [quick, slow, stalled] = [read(), read(), read()];
    slow.writableNeedDrain = stalled.writableNeedDrain = true;
    add(16_000);
    slow.writableNeedDrain = false;
    slow.emit('drain');
    add(400);
    expect([quick, slow, stalled].map((each) => each.data().length)).toEqual([16_400, 16_400, 0]);
    expect(stalled.destroy).toHaveBeenCalledOnce();
    add(4);
    expect(read(stalled.lastId()).data().slice(0, 2)).toEqual([
      { cause: 'overrun', missed: 20 },
      20,
    ]);
    expect(sink.dropped).toBe(20);
  });

  test('it beats while read, takes 32 readers, and rests 5 minutes after the last', () => {
    const { sink, read } = newStream();
    const readers = numbers(33).map(() => read());
    expect(readers.slice(31).map(({ status }) => status)).toEqual([200, 503]);
    vi.advanceTimersByTime(30_000);
    expect(readers[0].text).toMatch(/\n\n:\n\n:\n\n$/);
    for (const reader of readers) reader.emit('close');
    vi.advanceTimersByTime(299_000);
    expect(sink.wanted).toBe(true);
    vi.advanceTimersByTime(1000);
    expect([sink.wanted, vi.getTimerCount()]).toEqual([false, 0]);
  });
});
