#!/usr/bin/env node
import { Command } from 'commander';
import { SetupError } from '../support/errors.js';
import { VERSION } from '../support/package-files.js';
import { serve } from './serve.js';
import { addSettings, type Flags, readSettings } from './settings.js';

const program = new Command('mscmld')
  .description('A SIP media server that speaks MSCML (RFC 5022) and RFC 4240.')
  .version(VERSION);

addSettings(program.command('serve').description('Run the media server'))
  .addHelpText(
    'after',
    '\nEach flag is also a variable (--sip-port is MSCMLD_SIP_PORT) and a key of the' +
      '\nconfig file (sipPort). Flags win over variables, and variables over the file.',
  )
  .action((flags: Flags) => serve(readSettings(flags, process.env)));

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(`mscmld: ${error.message}`);
  process.exitCode = 1;
}
