#!/usr/bin/env node
import { Command } from 'commander';
import { SetupError } from '../support/errors.js';
import { VERSION } from '../support/package-files.js';
import { demo } from './demo.js';
import { serve } from './serve.js';
import { addSettings, type Flags, readSettings } from './settings.js';

function complain(message: string): void {
  console.error(`mscmld: ${message.trim().replace(/\s*[\r\n]\s*/g, ' ')}`);
}

const program = new Command('mscmld')
  .description('A SIP media server that speaks MSCML (RFC 5022) and RFC 4240.')
  .version(VERSION)
  .configureOutput({ outputError: (text) => complain(text.replace(/^error: /, '')) });

addSettings(program.command('serve').description('Run the media server'))
  .addHelpText(
    'after',
    '\nEach flag is also a variable (--sip-port is MSCMLD_SIP_PORT) and a key of the' +
      '\nconfig file (sipPort). Flags win over variables, and variables over the file.',
  )
  .action((flags: Flags) => serve(readSettings(flags, process.env)));

program
  .command('demo')
  .description('Make an IVR call and a conference on a server of its own, and show them')
  .option('--output <DIR>', 'Directory for the WAV files', 'demo-output')
  .action(({ output }: { output: string }) => demo(output));

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  complain(error.message);
  process.exitCode = 1;
}
