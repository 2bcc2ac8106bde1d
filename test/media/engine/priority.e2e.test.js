import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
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

    test('a short time slice, which needs no privilege', async (context) => {
      const hasSlices = release().localeCompare('6.12', 'en', { numeric: true }) >= 0;
      context.skip(!hasSlices || !existsSync('/proc/self/sched'), 'Needs Linux 6.12');
      const { pid } = (await launch(['--media-priority', 'high'])).child;
      const short = readdirSync(`/proc/${pid}/task`).filter((thread) =>
        /^se\.slice +: +1000000$/m.test(
          readFileSync(`/proc/${pid}/task/${thread}/sched`, 'latin1'),
        ),
      );
      expect(short).toHaveLength(1);
    });
  },
);
