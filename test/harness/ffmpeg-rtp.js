// ffmpeg's own RTP packetizer and depacketizer, over a pipe and TCP, so that nothing can be lost.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { RtpHeader, RtpPacket } from 'werift-rtp';
import { outputOf } from './tools.js';
import { CONTAINERS, streamOf } from './video.js';

const SSRC = 0x5ac3e17b;
const ENCODINGS = { H264: 'H264', VP8: 'VP8', H263: 'H263-1998' };
const PICTURES = ['-vsync', 'passthrough', '-f', 'rawvideo', '-'];

function ffmpegOn(frames, output) {
  const args = ['-v', 'error', '-f', CONTAINERS[frames[0].codec], '-i', '-', ...output];
  return execFileSync('ffmpeg', args.map(String), { input: streamOf(frames), stdio: 'pipe' });
}

/** The raw pictures that frames decode to. */
export function picturesOf(frames) {
  return ffmpegOn(frames, PICTURES);
}

/** For each frame, the payloads that ffmpeg sends it in. */
export function packetizedByFfmpeg(frames, packetBytes) {
  const rtp = ['-ssrc', SSRC, '-packetsize', packetBytes, '-rtpflags', 'skip_rtcp'];
  const stream = ffmpegOn(frames, ['-c', 'copy', ...rtp, '-f', 'rtp', 'pipe:1']);
  // A pipe keeps no packet boundaries, but the SSRC is 8 bytes into each packet.
  const ssrc = Buffer.from(SSRC.toString(16), 'hex');
  const groups = [[]];
  for (let at = stream.indexOf(ssrc); at >= 0;) {
    const next = stream.indexOf(ssrc, at + 4);
    const packet = RtpPacket.deSerialize(stream.subarray(at - 8, next < 0 ? undefined : next - 8));
    groups.at(-1).push(packet.payload);
    if (packet.header.marker) groups.push([]);
    at = next;
  }
  return groups.slice(0, -1);
}

/** The raw pictures that ffmpeg gets from each frame's payloads, which it is served by RTSP. */
export async function picturesFromPayloads(codec, groups) {
  const sdp = `v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 ${ENCODINGS[codec]}/90000\r\n`;
  const replies = {
    DESCRIBE: `Content-Length: ${sdp.length}\r\n\r\n${sdp}`,
    SETUP: 'Session: 1\r\nTransport: RTP/AVP/TCP;unicast;interleaved=0-1\r\n\r\n',
  };
  const server = createServer((socket) => {
    let request = '';
    socket.on('error', () => socket.destroy());
    socket.on('data', (text) => {
      request += text;
      if (!request.endsWith('\r\n\r\n') || socket.writableEnded) return;
      const [method] = request.split(' ');
      const [sequence] = /CSeq: \d+/.exec(request);
      request = '';
      socket.write(`RTSP/1.0 200 OK\r\n${sequence}\r\n${replies[method] ?? '\r\n'}`);
      if (method === 'PLAY') socket.end(interleaved(groups));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  try {
    const url = `rtsp://127.0.0.1:${server.address().port}/`;
    return await outputOf('ffmpeg', ['-rtsp_transport', 'tcp', '-i', url, ...PICTURES]);
  } finally {
    server.close();
  }
}

/** RFC 2326 10.12 */
function interleaved(groups) {
  let sequenceNumber = 0;
  const parts = groups.flatMap((payloads, frame) =>
    payloads.flatMap((payload, i) => {
      const header = new RtpHeader({
        payloadType: 96,
        ssrc: SSRC,
        sequenceNumber: ++sequenceNumber,
        timestamp: (frame + 1) * 3600,
        marker: i === payloads.length - 1,
      });
      const packet = new RtpPacket(header, payload).serialize();
      return [Buffer.of(0x24, 0, packet.length >> 8, packet.length & 0xff), packet];
    }),
  );
  return Buffer.concat(parts);
}
