import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import koffi from 'koffi';
import { expect, onTestFinished, test, vi } from 'vitest';
import { sipMarker } from '../../../src/server/sip-dscp.js';
import { RawCall } from '../../harness/raw-call.js';
import { needs, outputOf, scratchDirectory } from '../../harness/tools.js';
import { eventually } from '../../harness/virtual-time.js';
import { realWorld } from '../../harness/world.js';

const onLinux = test.runIf(process.platform === 'linux');

/** The ports and the DSCP of each of this process's sockets, as the kernel has them. */
function sockets() {
  const libc = koffi.load(null);
  const getOption = libc.func('int getsockopt(int, int, int, void *, void *)');
  const portBy = (name, fd) => {
    const address = Buffer.alloc(128);
    libc.func(`int ${name}(int, void *, void *)`)(fd, address, Int32Array.of(128));
    return address.readUInt16BE(2);
  };
  return readdirSync('/proc/self/fd').flatMap((name) => {
    const [fd, tos] = [Number(name), new Int32Array(1)];
    if (getOption(fd, 0, 1, tos, Int32Array.of(4)) !== 0) return [];
    const type = new Int32Array(1);
    getOption(fd, 1, 3, type, Int32Array.of(4));
    return {
      udp: type[0] === 2,
      port: portBy('getsockname', fd),
      to: portBy('getpeername', fd),
      dscp: tos[0] >> 2,
    };
  });
}

onLinux.for([0, 24])('every socket that carries SIP has DSCP %i', async (dscpSip, context) => {
  needs(context, 'openssl');
  const directory = scratchDirectory();
  const [tlsCert, tlsKey] = ['cert', 'key'].map((name) => join(directory, name));
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test';
  await outputOf('openssl', [...request.split(' '), '-out', tlsCert, '-keyout', tlsKey]);
  const layered = { tlsPort: 0, wsPort: 0, wssPort: 0, tlsCert, tlsKey };
  const world = await realWorld({ workers: 1, dscpSip, ...layered });
  const ports = [world.server.sipPort, ...Object.values(world.server.layeredPorts)];
  const call = await RawCall.dial(world, 'ivr', { protocol: 'TCP' });
  await call.send('<play><prompt><audio url="thank-you.wav"/></prompt></play>');
  call.peer.disconnect();
  await call.nextResponse();
  for (const port of ports) {
    const socket = connect(port, '127.0.0.1').on('error', () => undefined);
    onTestFinished(() => socket.destroy());
    await once(socket, 'connect');
  }
  // UDP, four listeners, a connection to each, and the one that the server opened.
  await eventually(() => {
    const ours = sockets().filter(({ udp, port, to }) =>
      udp ? port === ports[0] : ports.includes(port) || to === call.peer.port,
    );
    expect(ours.map(({ dscp }) => dscp)).toEqual(Array(10).fill(dscpSip));
  });
  expect(world.logs.filter(({ level }) => level === 'warn')).toEqual([]);
});

onLinux.for([
  ['auto', {}, [46, 46, 34, 34]],
  ['dgram', {}, [46, 46, 34, 34]],
  ['libc', { dscpAudio: 0, dscpVideo: 40 }, [0, 0, 40, 40]],
])('on %s sockets with %j, RTP and RTCP have DSCPs %j', async ([rtpIo, settings, expected]) => {
  const world = await realWorld({ workers: 1, rtpIo, ...settings });
  const call = await RawCall.open(world);
  const lines = [
    `m=video ${call.otherSocket.port} RTP/AVP 96`,
    'a=rtpmap:96 VP8/90000',
    'a=rtcp-mux',
  ];
  const { body } = await call.invite({ body: call.sdp({ lines }) });
  const ports = body.match(/(?<=^m=\w+ )\d+/gm).flatMap((port) => [+port, +port + 1]);
  const udp = sockets().filter((socket) => socket.udp);
  expect(ports.map((port) => udp.find((socket) => socket.port === port).dscp)).toEqual(expected);
});

test('where it cannot be done, the log says so once', async () => {
  const warn = vi.fn();
  const mark = await sipMarker(24, { warn });
  for (const socket of [{}, {}]) mark?.(socket);
  expect(warn.mock.calls).toEqual([[expect.anything(), expect.stringContaining('DSCP')]]);
});
