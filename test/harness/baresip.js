// The baresip softphone, on loopback, with files for a microphone and a loudspeaker.
// Version 1.0 binds its RTP and DNS sockets to every address, whatever its config says.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { samplesOf, tone, wavFile } from './audio.js';
import { start } from './launch.js';
import { needs, scratchDirectory } from './tools.js';

const HEADER_BYTES = 44;
const HUM_SECONDS = 100;
const CODECS = {
  PCMU: { module: 'g711', name: 'PCMU/8000/1', rate: 8000 },
  G722: { module: 'g722', name: 'G722/16000/1', rate: 16000 },
  opus: { module: 'opus', name: 'opus/48000/1', rate: 48000 },
};

/**
 * Dials `uri` and hums at `hz`, a whole number or a list of them. For TLS or SRTP, add `modules`
 * (such as `srtp`), `account` parameters (`mediaenc=srtp`) and lines of `config`. Without a `uri`
 * it answers calls on `sipPort`.
 */
export function baresip(context, uri, options) {
  needs(context, 'baresip-core', 'baresip');
  const { codec = 'PCMU', hz, sipPort = 0, modules = [], account = [], config = [] } = options;
  const { module, name, rate } = CODECS[codec];
  const directory = scratchDirectory();
  const write = (file, content) => writeFileSync(join(directory, file), content);

  const second = tone(hz, 1000, { rate });
  const hum = new Int16Array(rate * HUM_SECONDS);
  for (let at = 0; at < hum.length; at += rate) hum.set(second, at);
  write('hum.wav', wavFile(hum, rate));
  const parameters = ['regint=0', 'answermode=auto', `audio_codecs=${name}`, ...account];
  write('accounts', `<sip:baresip@127.0.0.1>;${parameters.join(';')}\n`);
  const lines = [
    `sip_listen 127.0.0.1:${sipPort}`,
    'net_interface 127.0.0.1',
    // Keeps it from the system's name servers. It dials addresses, so it asks nothing.
    'dns_server 127.0.0.1:53',
    `audio_source aufile,${directory}/hum.wav`,
    'audio_player aubridge,nowhere',
    'audio_alert aubridge,alerts',
    `snd_path ${directory}`,
    'opus_stereo no',
    'opus_sprop_stereo no',
    'module_path /usr/lib/baresip/modules',
    ...[module, 'aufile', 'aubridge', 'sndfile', ...modules].map((each) => `module ${each}.so`),
    'module_tmp account.so',
    'module_app menu.so',
    ...config,
  ];
  write('config', `${lines.join('\n')}\n`);
  const dialling = uri ? ['-e', `/dial ${uri}`] : [];
  const run = start('baresip', ['-4', '-f', directory, ...dialling], { cwd: directory });

  return {
    run,
    rate,
    /** The last `ms` that it decoded. Throws until there is that much. */
    heard(ms) {
      // It may start a new file when a call is resumed. The names sort by time.
      const dumps = readdirSync(directory).filter((file) => file.endsWith('-dec.wav'));
      const dump = dumps.sort().at(-1);
      const bytes = dump ? readFileSync(join(directory, dump)).subarray(HEADER_BYTES) : [];
      const wanted = (ms * rate) / 1000;
      if (bytes.length < 2 * wanted) throw new Error(`No audio yet:\n${run.stdout}${run.stderr}`);
      return samplesOf(bytes).slice(-wanted);
    },
    async hangUp() {
      run.child.kill('SIGTERM');
      await run.exited;
    },
  };
}
