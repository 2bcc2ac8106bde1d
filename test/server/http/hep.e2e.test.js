import { createSocket, Socket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HepExporter } from '../../../src/server/http/hep/exporter.js';
import { hepPacket } from '../../../src/server/http/hep/packet.js';
import { UserAgent } from '../../../src/sip/user-agent.js';
import { SILENT_LOG } from '../../../src/support/log.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

const PEER = { protocol: 'UDP', address: '127.0.0.2', port: 5062 };
const LOCAL = { address: '127.0.0.1', port: 5060 };

function sip(body = '', lines = '') {
  const head = `INVITE sip:ivr@localhost SIP/2.0\r\nCall-ID: a\r\nCSeq: 1 INVITE\r\n${lines}`;
  const parties = 'From: <sip:a@localhost>;tag=1\r\nTo: <sip:ivr@localhost>\r\n';
  return Buffer.from(`${head}${parties}Content-Length: ${body.length}\r\n\r\n${body}`);
}

async function startCollector() {
  const socket = createSocket('udp4').bind(0, '127.0.0.1');
  await once(socket, 'listening');
  onTestFinished(() => socket.close());
  const packets = [];
  socket.on('message', (packet) => packets.push(packet));
  const got = (count) =>
    eventually(() => (expect(packets.length).toBeGreaterThanOrEqual(count), packets));
  return { socket, address: `127.0.0.1:${socket.address().port}`, got };
}

function startExporter(collector, options) {
  const usual = { captureId: 7, localEndFor: async () => LOCAL, masksDigits: () => false };
  const exporter = new HepExporter({ collector, ...usual, log: SILENT_LOG, ...options });
  onTestFinished(() => exporter.close());
  return exporter;
}

/** Each chunk's value, by type. */
function chunksOf(packet) {
  expect([packet.toString('latin1', 0, 4), packet.readUInt16BE(4)]).toEqual([
    'HEP3',
    packet.length,
  ]);
  const chunks = {};
  for (let at = 6; at < packet.length; at += packet.readUInt16BE(at + 4)) {
    chunks[packet.readUInt32BE(at)] = packet.subarray(at + 6, at + packet.readUInt16BE(at + 4));
  }
  return chunks;
}

/** A capture file that holds each payload in a UDP datagram. */
async function pcapOf(payloads, addresses, ports) {
  const directory = scratchDirectory();
  const [hex, pcap] = [join(directory, 'in.txt'), join(directory, 'in.pcap')];
  const lines = payloads.map((each) => `0 ${each.toString('hex').replace(/../g, '$& ')}\n`);
  writeFileSync(hex, lines.join(''));
  const family = addresses.includes(':') ? '-6' : '-4';
  await outputOf('text2pcap', ['-F', 'pcap', family, addresses, '-u', ports, hex, pcap]);
  return pcap;
}

test('sngrep reads a call in both directions, with true addresses and no key', async (context) => {
  needs(context, 'sngrep');
  needs(context, 'tshark');
  const collector = await startCollector();
  const { trace } = startExporter(collector.address, {
    localEndFor: (peer) => server.localEndFor(peer),
  });
  const options = { host: '127.0.0.1', port: 0, accept: ['application/sdp'] };
  const server = await UserAgent.start({ ...options, advertise: '127.0.0.3', trace });
  const client = await UserAgent.start({ ...options, host: '127.0.0.2' });
  onTestFinished(() => Promise.all([client.close(), server.close()]));
  const content = Buffer.from('v=0\r\na=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:c2VjcmV0\r\n');
  const bodies = [{ type: 'application/sdp', content }];
  const calling = client.invite(`sip:ivr@127.0.0.1:${server.port}`, { bodies });
  await expect(calling).rejects.toMatchObject({ code: 603 });
  const packets = await collector.got(2);
  expect(String(chunksOf(packets[0])[15])).toMatch(/^INVITE [^]* inline:\(hidden\)\r\n$/);

  const wrapped = await pcapOf(packets, '127.0.0.1,127.0.0.1', '9061,9060');
  const unwrapped = `${wrapped}.sip`;
  await outputOf('sngrep', ['-F', '-N', '-q', '-E', '-I', wrapped, '-O', unwrapped]);
  const fields = [
    'ip.src',
    'udp.srcport',
    'ip.dst',
    'udp.dstport',
    'sip.Method',
    'sip.Status-Code',
  ];
  const asSip = ['-d', `udp.port==${server.port},sip`, '-d', `udp.port==${client.port},sip`];
  const columns = ['-T', 'fields', ...fields.flatMap((field) => ['-e', field])];
  const table = String(await outputOf('tshark', ['-n', '-r', unwrapped, ...asSip, ...columns]));
  const [theirs, ours] = [`127.0.0.2\t${client.port}`, `127.0.0.1\t${server.port}`];
  expect(table).toContain(`${theirs}\t${ours}\tINVITE`);
  expect(table).toContain(`${ours}\t${theirs}\t\t603`);
});

test('an IPv6 packet has the same chunks as one that sngrep writes', async (context) => {
  needs(context, 'sngrep');
  needs(context, 'tshark');
  const collector = await startCollector();
  const source = { address: 'fe80::a:1.2.3.4%lo', port: 5062 };
  const destination = { address: '::1', port: 5060 };
  const pcap = await pcapOf([sip()], 'fe80::a:102:304,::1', '5062,5060');
  await outputOf('sngrep', ['-F', '-N', '-q', '-I', pcap, '-H', `udp:${collector.address}`]);
  const theirs = chunksOf((await collector.got(1))[0]);
  const timeUs = theirs[9].readUInt32BE() * 1e6 + theirs[10].readUInt32BE();
  const capture = { source, destination, isUdp: true, timeUs, captureId: 2002, message: sip() };
  // sngrep 1.6 puts its capture ID in the wrong half of the 32 bits.
  expect(chunksOf(hepPacket(capture))).toEqual({ ...theirs, 12: Buffer.of(0, 0, 7, 210) });
});

test('messages of one moment keep their order, and a stream is marked as TCP', async () => {
  const collector = await startCollector();
  const { trace } = startExporter(collector.address);
  const now = vi.spyOn(Date, 'now').mockReturnValue(1_700_000_000_250);
  for (const protocol of ['UDP', 'TLS']) trace('sent', { bytes: sip() }, { ...PEER, protocol });
  now.mockRestore();
  const read = (chunks) => [2, 9, 10, 12].map((type) => parseInt(chunks[type].toString('hex'), 16));
  expect((await collector.got(2)).map(chunksOf).map(read)).toEqual([
    [17, 1_700_000_000, 250_000, 7],
    [6, 1_700_000_000, 250_001, 7],
  ]);
});

test('digits are hidden under a mask, and single keys before one', async () => {
  const collector = await startCollector();
  const { trace } = startExporter(collector.address, { masksDigits: (id) => id === 'masked' });
  const bytes = sip('<a digits="12" digit="3"/>', `c: application/mediaservercontrol+xml\r\n`);
  for (const callId of ['open', 'masked']) trace('sent', { bytes, callId }, PEER);
  const [open, masked] = (await collector.got(2)).map((packet) => String(chunksOf(packet)[15]));
  expect(open).toContain('<a digits="12" digit="(hidden)"/>');
  expect(masked).toContain('<a digits="(hidden)" digit="(hidden)"/>');
});

test('a message too large for a datagram loses its body, or else its end', () => {
  const capture = { source: PEER, destination: LOCAL, isUdp: false, timeUs: 0, captureId: 1 };
  const filler = 'a'.repeat(70_000);
  expect(chunksOf(hepPacket({ ...capture, message: sip(filler) }))[15]).toEqual(sip());
  expect(hepPacket({ ...capture, message: sip('', `X: ${filler}\r\n`) }).length).toBe(65_507);
});

test('a dead collector gets one warning, no work, and another try after a pause', async () => {
  const { socket, address } = await startCollector();
  // Connected to itself, it keeps its port but refuses everyone else.
  socket.connect(socket.address().port, '127.0.0.1');
  await once(socket, 'connect');
  const [warn, masksDigits] = [vi.fn(), vi.fn()];
  const exporter = startExporter(address, { log: { warn }, masksDigits });
  const send = () => exporter.trace('sent', { bytes: sip() }, PEER);
  const clock = vi.spyOn(performance, 'now').mockReturnValue(0);
  onTestFinished(() => clock.mockRestore());
  await eventually(() => (send(), expect(warn).toHaveBeenCalled()));
  const { dropped } = exporter;
  masksDigits.mockClear();
  for (let i = 0; i < 100; i++) send();
  expect(exporter.dropped).toBe(dropped + 100);
  expect(masksDigits).not.toHaveBeenCalled();

  clock.mockReturnValue(5001);
  const trySending = vi.spyOn(Socket.prototype, 'send');
  onTestFinished(() => trySending.mockRestore());
  await eventually(() => (send(), expect(trySending).toHaveBeenCalled()));
  await eventually(() => (send(), expect(exporter.dropped).toBeGreaterThan(dropped + 100)));
  expect(warn).toHaveBeenCalledOnce();
});

test('a real server shows a masked call in its metrics and to its collector', async () => {
  const collector = await startCollector();
  const world = await realWorld({ hep: collector.address, hepId: 42, workers: 1, infoDtmf: true });
  const caller = await world.dial();
  await caller.session.info([{ type: 'application/dtmf-relay', content: Buffer.from('Signal=7') }]);
  const response = await caller.ask('<playcollect maxdigits="1" maskdigits="yes"/>');
  expect(response).toMatchObject({ digits: '7' });
  await eventually(async () => {
    const page = await (await fetch(`http://127.0.0.1:${world.server.httpPort}/metrics`)).text();
    expect(page).toContain('mscmld_calls{service="ivr"} 1\n');
    expect(page).toMatch(/^mscmld_rtp_received_packets_total [1-9]/m);
    expect(page).toMatch(/^mscmld_tick_lateness_seconds_count\{thread="0"\} [1-9]/m);
  });
  await world.server.close();
  const packets = await collector.got(1);
  const copied = () => packets.map((packet) => chunksOf(packet)[15]).join('');
  await eventually(() => expect(copied()).toContain('BYE sip:'));
  expect(copied()).toMatch(/Signal=\(hidden\)[^]* digits="\(hidden\)"/);
  expect(copied()).not.toMatch(/Signal=7|digits="7"/);
  expect(chunksOf(packets[0])[12].readUInt32BE()).toBe(42);
});
