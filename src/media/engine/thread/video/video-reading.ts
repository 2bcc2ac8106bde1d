import type { VideoReading } from '../../messages.js';
import type { Room } from '../room.js';
import { STALLED_MS } from './video-switcher.js';
import { VideoChannel } from './video-channel.js';

function cameraOf(channel: VideoChannel, room: Room | undefined): VideoReading['camera'] {
  const { config, session, leg, nowMs } = channel;
  if (!config?.receive || !session) return 'off';
  if (nowMs - session.lastFrameMs >= STALLED_MS) return 'stalled';
  const member = room?.memberFor(leg);
  if (!member) return 'on';
  if (leg.channel.onHold) return 'held';
  return member.isPublic ? 'on' : 'hidden';
}

function screenOf(channel: VideoChannel, room: Room | undefined): VideoReading['screen'] {
  if (!channel.takesVideo) return 'off';
  if (channel.promptSender.showing) return 'prompt';
  if (channel.sourceSelector.watching) return 'participant';
  if (channel.sourceSelector.pending) return 'waiting';
  const member = room?.memberFor(channel.leg);
  if (!member) return 'idle';
  if (member.parked) return 'parked';
  return room?.switcher?.hasSourceBeside(member) ? 'incompatible' : 'no-sender';
}

export function videoReadingOf(channel: VideoChannel, room: Room | undefined): VideoReading {
  const traits = channel.session?.traits;
  const viewers = [...channel.subscribers].filter(
    ({ sink, watching }) => watching === channel && sink instanceof VideoChannel,
  );
  return {
    camera: cameraOf(channel, room),
    screen: screenOf(channel, room),
    viewers: viewers.length,
    width: traits?.width,
    height: traits?.height,
  };
}
