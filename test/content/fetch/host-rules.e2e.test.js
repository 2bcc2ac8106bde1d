import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tone, wavFile } from '../../harness/audio.js';
import { redirect, startOrigin } from '../../harness/web.js';
import { realWorld } from '../../harness/world.js';

const SOUND = wavFile(tone(400, 40));
const play = (url) => `<play><prompt stoponerror="yes"><audio url="${url}"/></prompt></play>`;
const upload = (url) => `<managecontent src="a.wav" dest="${url}" httpmethod="put"/>`;

test.for([{ fetchAllow: ['127.0.0.2'] }, { fetchDeny: ['127.0.0.1', '::1'] }])(
  'with %j no request reaches the other host, by any path, and no password is logged',
  async (rules) => {
    const barred = await startOrigin({ '/a.wav': SOUND });
    let connections = 0;
    barred.server.on('connection', () => connections++);
    const routes = {
      '/a.wav': SOUND,
      '/away': redirect(barred.url('/a.wav'), 307),
      '/list': { headers: { 'content-type': 'text/uri-list' }, body: barred.url('/a.wav') },
    };
    const open = await startOrigin(routes, { host: '127.0.0.2' });
    const world = await realWorld({ workers: 1, fetchTimeout: 100, ...rules });
    const path = join(world.recordDir, 'a.wav');
    mkdirSync(world.recordDir, { recursive: true });
    writeFileSync(path, SOUND);
    const caller = await world.dial();
    const codeOf = async (request) => (await caller.ask(request)).code;

    const byName = `http://localhost:${barred.port}/a.wav`;
    for (const url of [barred.url('/a.wav', 'u:hush'), byName, open.url('/away', 'u:hush')]) {
      expect([await codeOf(play(url)), await codeOf(upload(url))]).toEqual(['403', '403']);
      const refused = world.dial(`annc;play=${encodeURIComponent(url)}`);
      await expect(refused).rejects.toMatchObject({ code: 400 });
    }
    expect(await codeOf(play(open.url('/list')))).toBe('403');
    expect([connections, existsSync(path)]).toEqual([0, true]);
    expect(await codeOf(play(open.url('/a.wav')))).toBe('200');
    expect(await codeOf(upload(open.url('/a.wav')))).toBe('200');
    expect(JSON.stringify([world.logs, caller.received])).not.toContain('hush');
  },
);
