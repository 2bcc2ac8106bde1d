import type { VideoReading } from '../../messages.js';
import type { Room } from '../room.js';
import { STALLED_MS } from './switcher.js';
import { VideoLine } from './video-line.js';

function cameraOf(line: VideoLine, room: Room | undefined): VideoReading['camera'] {
  const { config, session, leg, nowMs } = line;
  if (!config?.receive || !session) return 'off';
  if (nowMs - session.lastFrameMs >= STALLED_MS) return 'stalled';
  const seat = room?.seatFor(leg);
  if (!seat) return 'on';
  if (leg.line.onHold) return 'held';
  return seat.isPublic ? 'on' : 'hidden';
}

function screenOf(line: VideoLine, room: Room | undefined): VideoReading['screen'] {
  if (!line.takesVideo) return 'off';
  if (line.projector.showing) return 'prompt';
  if (line.tuner.watching) return 'participant';
  if (line.tuner.awaited) return 'waiting';
  const seat = room?.seatFor(line.leg);
  if (!seat) return 'idle';
  if (seat.parked) return 'parked';
  return room?.switcher?.hasSourceBeside(seat) ? 'incompatible' : 'no-sender';
}

export function videoReadingOf(line: VideoLine, room: Room | undefined): VideoReading {
  const traits = line.session?.traits;
  const viewers = [...line.audience].filter(
    ({ screen, watching }) => watching === line && screen instanceof VideoLine,
  );
  return {
    camera: cameraOf(line, room),
    screen: screenOf(line, room),
    viewers: viewers.length,
    width: traits?.width,
    height: traits?.height,
  };
}
