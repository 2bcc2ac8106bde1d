// A room for each number dialled, with a PIN, recorded names, and *6 to mute.
import { randomUUID } from 'node:crypto';
import { startClient } from 'mscmld/client';

const {
  MEDIA_SERVER = 'sip:127.0.0.1:5060',
  LISTEN_HOST,
  LISTEN_PORT = 5070,
  PIN = '1234',
} = process.env;
const rooms = new Map();

async function knowsPin(call) {
  for (const prompt of [[], ['invalid.wav'], ['invalid.wav']]) {
    const { digits } = await call.playCollect({
      prompt: [...prompt, 'enter-pin.wav'],
      maskDigits: true,
    });
    if (digits === PIN) return true;
  }
  return false;
}

/** Runs `visit` with the number's room, which is open for as long as anyone is visiting. */
async function inRoom(number, visit) {
  const room = rooms.get(number) ?? {
    opening: client.openConference(randomUUID(), { reservedTalkers: 50 }),
    announcements: Promise.resolve(),
    visitors: 0,
  };
  rooms.set(number, room);
  room.visitors++;
  try {
    room.conference = await room.opening;
    await visit(room);
  } finally {
    if (--room.visitors === 0) {
      rooms.delete(number);
      await room.conference?.hangUp();
    }
  }
}

// A new prompt would cut off the one that is playing, so they take turns.
function announce(room, prompt) {
  const play = () => room.conference.active && room.conference.play(prompt);
  room.announcements = room.announcements.then(play).catch(console.error);
}

async function muteOnRequest(call) {
  let muted = false;
  while (call.active) {
    const { reason } = await call.playCollect({ regex: '*6', firstDigitMs: Infinity });
    if (reason !== 'match') continue;
    muted = !muted;
    // Only a parked leg can hear a prompt of its own.
    await call.configureLeg({ mixMode: 'parked' });
    await call.play(muted ? 'muted.wav' : 'unmuted.wav');
    await call.configureLeg({ mixMode: muted ? 'mute' : 'full' });
    console.log(`${call.id} is ${muted ? 'muted' : 'unmuted'}`);
  }
}

const client = await startClient({
  mediaServer: MEDIA_SERVER,
  host: LISTEN_HOST,
  port: Number(LISTEN_PORT),
  async onCall(incoming) {
    const call = await incoming.answer();
    if (!(await knowsPin(call))) {
      await call.play('goodbye.wav');
      return call.hangUp();
    }
    await inRoom(incoming.user, async (room) => {
      const name = `file://names/${call.id}.wav`;
      try {
        await call.playRecord({ prompt: 'say-your-name.wav', url: name, durationMs: 5000 });
        await call.moveTo({ conference: room.conference.id });
        console.log(`${call.id} has joined`);
        announce(room, [name, 'has-joined.wav']);
        await muteOnRequest(call).finally(() => announce(room, [name, 'has-left.wav']));
      } finally {
        await call.hangUp();
        if (room.visitors > 1) await room.announcements;
        // It fails if no name was spoken, and then there is nothing to delete.
        await room.conference.manageContent({ action: 'delete', src: name }).catch(() => {});
      }
    });
  },
});

console.log(`Dial ${client.uri('100')}, or any other room`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => client.close());
