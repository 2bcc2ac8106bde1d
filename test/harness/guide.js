// Follows a guide in docs/guides as a reader would. The words after a code fence say what to do:
//
//   js file=NAME          Save the block as NAME.
//   console terminal=N    Type each `$ command` or `^C` into shell N, and expect the lines below it.
//                         Lines before any command are more output of the one that is running.
//   ... running           The command doesn't end.
//   ... exit=N            It ends with status N, not 0.
//
// In shown output, `...` matches any text in a line, or any lines if it stands alone.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { freePort, ROOT } from './launch.js';
import { scratchDirectory } from './tools.js';
import { ownRtpPorts } from './world.js';

const POLLING = { timeout: 60_000, interval: 20 };

/** Drops what depends on the machine's speed: timestamps, retransmissions and 100 Trying. */
function withoutTiming(text) {
  return text.replace(/^.*(\(again\)|<- 100 Trying).*\n/gm, '').replace(/^ *\d+\.\d{3} {2}/gm, '');
}

function patternOf(shown) {
  const literal = (text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const lines = withoutTiming(shown).split('\n').slice(0, -1);
  const patterns = lines.map((line) =>
    line === '...' ? '(?:.*\n)*' : `${line.split('...').map(literal).join('.*')}\n`,
  );
  return new RegExp(`^${patterns.join('')}$`);
}

/** A shell with no terminal. It reports each command's exit status on descriptor 3. */
class Terminal {
  output = '';
  status;

  constructor(cwd, env) {
    const stdio = ['pipe', 'pipe', 'ignore', 'pipe'];
    this.shell = spawn('bash', [], { cwd, env, stdio, detached: true });
    this.shell.stdout.setEncoding('utf8').on('data', (text) => (this.output += text));
    this.shell.stdio[3].on('data', (status) => (this.status = Number(status)));
    this.shell.stdin.write('exec 2>&1; trap : INT\n');
    const closed = once(this.shell, 'close');
    onTestFinished(async () => {
      process.kill(-this.shell.pid, 'SIGKILL');
      await closed;
    });
  }

  type(input) {
    if (input === '^C') return void process.kill(-this.shell.pid, 'SIGINT');
    this.status = undefined;
    this.shell.stdin.write(`{ ${input.slice('$ '.length)}\n} </dev/null 3>&-; echo $? >&3\n`);
  }

  /** With no `status`, the command must still be running. */
  async expect(input, shown, status) {
    await vi.waitFor(() => {
      expect(withoutTiming(this.output), input).toMatch(patternOf(shown));
      expect(this.status, `${input}\n${this.output}`).toBe(status);
    }, POLLING);
    this.output = '';
  }
}

/** A built clone, which is a directory of links so that the guide's files stay out of the real one. */
export function scratchClone() {
  const directory = scratchDirectory();
  copyFileSync(join(ROOT, 'package.json'), join(directory, 'package.json'));
  for (const name of ['dist', 'media']) symlinkSync(join(ROOT, name), join(directory, name));
  return directory;
}

/** A directory that has the `mscmld` command, as a global install does. */
function installedCommand() {
  const bin = join(scratchDirectory(), 'bin');
  const script = `#!/bin/sh\nexec '${process.execPath}' '${ROOT}dist/cli/main.js' "$@"\n`;
  mkdirSync(bin);
  writeFileSync(join(bin, 'mscmld'), script, { mode: 0o755 });
  return bin;
}

/** Runs `page` in `directory`, with free ports in place of 5060, 5070 and 8080. */
export async function followGuide(page, directory) {
  const ports = { 5060: await freePort(), 5070: await freePort(), 8080: await freePort() };
  const text = readFileSync(join(ROOT, page), 'utf8').replace(
    /\b(5060|5070|8080)\b/g,
    (port) => ports[port],
  );
  const env = {
    PATH: installedCommand() + delimiter + process.env.PATH,
    HOME: scratchDirectory(),
    MSCMLD_SIP_PORT: ports[5060],
    MSCMLD_HTTP_PORT: ports[8080],
    MSCMLD_RTP_PORTS: ownRtpPorts(),
    // Skips `prestart`, which could rebuild dist/ under other tests, and npm's own network traffic.
    npm_config_ignore_scripts: 'true',
    npm_config_update_notifier: 'false',
  };
  const terminals = {};
  for (const [, fence, block] of text.matchAll(/^ *```(.*)\n([^]*?)^ *```$/gm)) {
    const options = Object.fromEntries(fence.split(' ').map((word) => word.split('=')));
    if (options.file) {
      writeFileSync(join(directory, options.file), block);
      continue;
    }
    expect(options, `A block of ${page} is neither saved nor run`).toHaveProperty('terminal');
    const terminal = (terminals[options.terminal] ??= new Terminal(directory, env));
    for (const step of block.split(/^(?=\$ |\^C$)/m)) {
      const [, input, shown] = /^(?:(\$ .*|\^C)\n)?([^]*)$/.exec(step);
      if (input) terminal.type(input);
      const status = 'running' in options ? undefined : Number(options.exit ?? 0);
      await terminal.expect(input, shown, status);
    }
  }
}
