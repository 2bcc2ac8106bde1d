// A bug in the video of one leg while it closes, stood in for by a method that throws.
import { expect, onTestFinished, test, vi } from 'vitest';
import { VideoSession } from '../../../src/media/rtp/video/video-session.js';
import { needs } from '../../harness/tools.js';
import { dialVideo } from '../../harness/video-phone.js';
import { eventually, sleep } from '../../harness/virtual-time.js';
import { virtualWorld } from '../../harness/world.js';

test.for(['quality', 'close'])(
  'a bug in %s of a video session does not keep its call from ending',
  async (method, context) => {
    needs(context, 'ffmpeg');
    const world = await virtualWorld({ workers: 1 });
    world.expectsErrors = true;
    const { caller } = await dialVideo(world, 'ivr');
    await sleep(200);
    const spy = vi.spyOn(VideoSession.prototype, method).mockImplementation(() => {
      throw new Error('a planted bug');
    });
    onTestFinished(() => spy.mockRestore());
    await caller.hangUp();
    await eventually(() => expect(world.server.usage()).toMatchObject({ calls: 0, ports: 0 }));
    const errors = world.logs.filter(({ level }) => level === 'error');
    expect(errors).toMatchObject([{ cause: expect.stringContaining('a planted bug') }]);
  },
);
