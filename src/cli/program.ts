// Each command imports its code only when it runs, which keeps start-up fast.
import { Command, CommanderError, Option } from 'commander';
import { SetupError } from '../support/errors.js';
import { VERSION } from '../support/package-files.js';
import type { CallCommandIo } from './call/call.js';
import { addCallFlags, type CallFlags } from './call/flags.js';
import type { CheckFlags } from './check/check.js';
import { EXIT, Failure } from './exit.js';
import { CALL_HELP, CHECK_HELP, PROGRAM_HELP, SERVE_HELP } from './help.js';
import type { Flags } from './settings.js';
import { escapeControls } from './terminal.js';

export interface CommandIo extends CallCommandIo {
  printError: (line: string) => void;
}

function addCall(program: Command, io: CommandIo): void {
  const command = program
    .command('call')
    .description('Call an MSCML server, and print the exchange')
    .argument('<URI>', 'Such as sip:ivr@127.0.0.1:5060; add ;transport=tcp for TCP')
    .addHelpText('after', CALL_HELP);
  const steps = addCallFlags(command);
  command.action(async (uri: string, flags: CallFlags) => {
    const { planCall } = await import('./call/plan.js');
    const plan = await planCall(uri, steps, flags);
    const { CallCommand } = await import('./call/call.js');
    await new CallCommand(plan, flags, io).run();
  });
}

async function addServe(program: Command, isNamed: boolean): Promise<void> {
  const command = program.command('serve').description('Run the media server');
  command.usage('[options]').addHelpText('after', SERVE_HELP);
  if (!isNamed) return;
  const { addSettings, readSettings } = await import('./settings.js');
  addSettings(command).action(async (flags: Flags) => {
    const config = readSettings(flags, process.env);
    await (await import('./serve.js')).serve(config);
  });
}

/** Runs a command line, and returns its exit code. */
export async function run(args: string[], io: CommandIo): Promise<number> {
  const { print, printError } = io;
  const printFailure = (message: string): void =>
    printError(`mscmld: ${escapeControls(message.trim().replace(/\s+/g, ' '))}`);
  let exitCode = EXIT.ok;

  const program = new Command('mscmld')
    .description('A SIP media server that speaks MSCML (RFC 5022) and RFC 4240.')
    .version(VERSION, '-V, --version', 'Print the version')
    .helpOption('-h, --help', 'Print help')
    .helpCommand('help [COMMAND]', 'Print help for a command')
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .addHelpText('after', PROGRAM_HELP)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => print(text.replace(/\n$/, '')),
      writeErr: (text) => printError(text.replace(/\n$/, '')),
      // Drops the value of a mistyped flag, which may be a password.
      outputError: (text) =>
        printFailure(text.replace(/^error: /, '').replace(/^(unknown option '[^=']*)=.*'/s, "$1'")),
    });
  await addServe(program, args.includes('serve'));
  addCall(program, io);
  const encoding = new Option('--encoding <NAME>', 'Of audio with no header');
  program
    .command('check')
    .description('Check MSCML requests, prompts, URI lists and fax documents')
    .argument('<FILE...>', 'Its name or its content tells which it is')
    .addOption(encoding.choices(['ulaw', 'alaw', 'msgsm']))
    .option('--strict', 'Fail on warnings too')
    .addHelpText('after', CHECK_HELP)
    .action(async (files: string[], flags: CheckFlags) => {
      exitCode = await (await import('./check/check.js')).check(files, flags, io);
    });
  program
    .command('demo')
    .description('Show an IVR call and a conference, on a server of its own')
    .option('--output <DIR>', 'Directory for the WAV files', 'demo-output')
    .action(async ({ output }: { output: string }) => {
      await (await import('./demo.js')).demo(output, io);
    });

  try {
    await program.parseAsync(args, { from: 'user' });
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError) {
      if (error.exitCode === 0) return EXIT.ok;
      // A bad setting gives the same exit code, whether it came from a flag, a variable or a file.
      return args[0] === 'serve' ? EXIT.failed : EXIT.usage;
    }
    if (!(error instanceof Failure || error instanceof SetupError)) throw error;
    printFailure(error.message);
    return error instanceof Failure ? error.exitCode : EXIT.failed;
  }
}
