// A process for tests to kill or starve of disk: node recording-child.js DIRECTORY PLAN_AS_JSON
import { readFileSync } from 'node:fs';
import { deserialize } from 'node:v8';
import { Directories } from '../../../dist/content/fetch/directories.js';
import { RecordingStore } from '../../../dist/content/recordings/recording-store.js';
import { SILENT_LOG } from '../../../dist/support/log.js';
import { tone } from '../../harness/audio.js';

const { takes, finish } = JSON.parse(process.argv[3]);
const directories = await Directories.open({
  mediaDirs: [],
  recordDir: process.argv[2],
  urlMaps: [],
});
const store = new RecordingStore(directories, SILENT_LOG);

const results = [];
for (const { url, hz, ms, encoding = 'ulaw', append = false, framesIn } of takes) {
  const recording = await store.open(url, { encoding, append, onError: () => undefined });
  for (const frame of framesIn ? deserialize(readFileSync(framesIn)) : []) {
    recording.writeVideo(frame, frame.timestamp / 90);
  }
  recording.write(tone(hz, ms));
  if (!finish) continue;
  const { error, ...result } = await recording.finish();
  results.push({ ...result, error: error?.message });
}
console.log(JSON.stringify(results));
// It lives until it is killed, or its parent goes.
if (!finish) process.stdin.resume();
