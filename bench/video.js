// What video costs: in rooms whose talkers take turns, and in recordings.
import { setTimeout as sleep } from 'node:timers/promises';
import { isAudibleUlaw } from './audio.js';
import { Histogram } from './histogram.js';
import { startRecording } from './recordings.js';
import { HOST } from './stamped-sockets.js';
import { FRAMES_PER_SECOND, PAYLOAD_TYPE, VideoLeg } from './video-leg.js';

export const TURN_MS = 2000;

/** RTCP comes to the same port, but the server has two to read, as with most phones. */
const videoOffer = (port) =>
  `m=video ${port} RTP/AVP ${PAYLOAD_TYPE}\r\na=rtpmap:${PAYLOAD_TYPE} H264/90000\r\n` +
  `a=fmtp:${PAYLOAD_TYPE} profile-level-id=42e01e;packetization-mode=1\r\n` +
  ['ccm fir', 'nack', 'nack pli'].map((kind) => `a=rtcp-fb:${PAYLOAD_TYPE} ${kind}\r\n`).join('') +
  `a=rtcp:${port}\r\n`;

async function addCall(rig, dialog, position, options = {}) {
  const { generator } = rig;
  const socket = await generator.backend.open(HOST, 0, { bursty: true });
  const audio = await generator.addLeg(async (port) => {
    const far = await rig.invite(dialog, port, videoOffer(socket.port));
    if (!far.videoPort) throw new Error('The server declined video');
    socket.setPeer({ address: HOST, port: far.videoPort });
    return far;
  }, options);
  return { dialog, audio, video: new VideoLeg(audio.index, socket, position) };
}

/** The calls of one room, of which one talks at a time. */
class TalkerRotation {
  calls = [];
  position = 0;
  sinceMs = 0;
  /** Where the times from the start of a turn to its picture go, while they are measured. */
  switches = undefined;

  constructor({ speech, noise }) {
    // With no pauses, since no second talker fills them.
    this.speech = speech.filter((packet) => isAudibleUlaw(packet, packet.length));
    this.noise = noise;
  }

  add(call) {
    const { video } = call;
    this.calls[video.position] = call;
    video.onSwitch = () => {
      if (video.watching === this.position) this.switches?.add(performance.now() - this.sinceMs);
    };
  }

  next() {
    this.position = (this.position + 1) % this.calls.length;
    this.sinceMs = performance.now();
    this.calls.forEach(({ audio }, position) => {
      audio.talksAlone = position === this.position;
      audio.packets = audio.talksAlone ? this.speech : this.noise;
    });
  }
}

/** Resolves to the load, with `framesPct` and the Histogram of `switches`. */
export async function videoRooms(rig, measure, { legs, roomSize, seconds }) {
  const rooms = [];
  await rig.growTo(legs, async (index) => {
    const number = Math.floor(index / roomSize);
    const room = (rooms[number] ??= new TalkerRotation(rig.generator.packets));
    room.add(await addCall(rig, rig.sip.createDialog(`conf=room${number}`), index % roomSize));
  });
  // Only now: each join would cost its room a keyframe, and a busy server declines video.
  const cameras = rooms.flatMap(({ calls }) => calls.map(({ video }) => video));
  for (const video of cameras) rig.generator.serve(video);
  // Rooms change talkers one after another, not all at once.
  let turn = 0;
  for (const room of rooms) room.next();
  const timer = setInterval(() => rooms[turn++ % rooms.length].next(), TURN_MS / rooms.length);
  const switches = new Histogram();
  let startMs;
  let endMs;
  let received;
  const load = await measure(async () => {
    for (const room of rooms) room.switches = switches;
    for (const video of cameras) video.framesReceived = 0;
    startMs = performance.now();
    await sleep(seconds * 1000);
    endMs = performance.now();
    received = cameras.map(({ framesReceived }) => framesReceived);
  }).finally(() => clearInterval(timer));
  // As with audio, one frame may fall just outside the window.
  const due = Math.max(1, Math.floor(((endMs - startMs) * FRAMES_PER_SECOND) / 1000) - 1);
  const delivered = received.reduce((sum, frames) => sum + Math.min(frames, due), 0);
  return Object.assign(load, { framesPct: (100 * delivered) / (due * legs), switches });
}

/** Resolves to the load, with the files' `leastKbitPerSecond`, which shows that they hold the video. */
export async function videoRecordings(rig, measure, legs) {
  const stops = [];
  await rig.growTo(legs, async (index) => {
    const { dialog, video } = await addCall(rig, rig.sip.createDialog('ivr'), 0, { talks: true });
    rig.generator.serve(video);
    stops.push(await startRecording(rig, dialog, `${index}.mp4`));
  });
  const load = await measure();
  const files = await Promise.all(stops.map((stop) => stop()));
  const leastKbitPerSecond = Math.min(...files.map(({ bytes, ms }) => (8 * bytes) / ms));
  return Object.assign(load, { silent: true, leastKbitPerSecond });
}
