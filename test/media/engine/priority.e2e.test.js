import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { launch } from '../../harness/launch.js';

const [ORDINARY, ROUND_ROBIN] = [0, 2];
const allowed = (command, ...args) => spawnSync(command, [...args, 'true']).stderr?.length === 0;
const mayBeRealTime = allowed('chrt', '--rr', '1');
const mayBeHigh = allowed('nice', '-n', '-10');

/** The scheduling of each thread that is not like the main one. See proc_pid_stat(5). */
function specialThreads(pid) {
  const schedulingOf = (thread) => {
    const stat = readFileSync(`/proc/${pid}/task/${thread}/stat`, 'latin1');
    const fields = stat.split(') ').at(-1).split(' ').map(Number);
    return { niceness: fields[16], policy: fields[38] };
  };
  const main = schedulingOf(pid);
  return readdirSync(`/proc/${pid}/task`)
    .map(schedulingOf)
    .filter(({ niceness, policy }) => niceness !== main.niceness || policy !== main.policy);
}

describe.runIf(process.platform === 'linux')(
  'media threads, and no others, take what is allowed',
  () => {
    const high = mayBeHigh ? [{ niceness: -10, policy: ORDINARY }] : [];
    const realTime = mayBeRealTime ? [expect.objectContaining({ policy: ROUND_ROBIN })] : high;
    test.for([
      [[], realTime],
      [['--media-priority', 'high'], high],
      [['--media-priority', 'normal'], []],
    ])('with the flags %j', async ([flags, expected]) => {
      const server = await launch(flags);
      expect(specialThreads(server.child.pid)).toEqual(expected);
    });
  },
);
