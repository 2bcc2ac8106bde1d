import { access, constants, mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { resolveConfig, sourceOf } from '../server/config.js';
import { Server } from '../server/server.js';
import { messageOf, SetupError } from '../support/errors.js';
import { SILENT_LOG } from '../support/log.js';
import { packageFile } from '../support/package-files.js';
import { Caller, type DialOptions, type Element } from '../apps/testing/caller.js';
import { loadClip, saveHeard } from './audio-files.js';
import { LadderPrinter } from './ladder-printer.js';
import type { Output } from './terminal.js';

// Long enough for the last words to come through the server.
const PAUSE_MS = 400;
const PIN = '5022#';

const SPEAKERS = [
  { name: 'first', codec: 'PCMU', prompt: 'say-your-name', words: 'Say your name after...' },
  { name: 'second', codec: 'PCMA', prompt: 'has-joined', words: '...has joined the conference.' },
  { name: 'third', codec: 'PCMU', prompt: 'thank-you', words: 'Thank you.' },
] as const;

async function speech(name: string): Promise<Int16Array> {
  return (await loadClip(packageFile(`media/prompts/${name}.wav`))).narrow;
}

async function goodResponse(caller: Caller): Promise<Element> {
  const response = await caller.nextResponse();
  if (response.code !== '200') throw new Error(`The server refused: ${String(response.text)}`);
  return response;
}

class Demo {
  private readonly ladders = new Map<Caller, LadderPrinter>();
  private readonly startMs = performance.now();

  constructor(
    private readonly sipPort: number,
    private readonly directory: string,
    private readonly output: Output,
  ) {}

  async ivrCall(): Promise<void> {
    this.output.print('\nAn IVR call: ask for a PIN, and read it back\n');
    const caller = await this.dial('caller', 'ivr');
    const collected = this.ask(
      caller,
      '<playcollect returnkey="#" firstdigittimer="30s" interdigittimer="30s">\n' +
        '  <prompt><audio url="enter-pin.wav"/></prompt>\n</playcollect>',
    );
    const [{ digits }] = await Promise.all([collected, this.typePin(caller)]);
    await this.ask(
      caller,
      '<play><prompt>\n  <audio url="you-entered.wav"/>\n' +
        `  <variable type="dig" subtype="gen" value="${String(digits)}"/>\n</prompt></play>`,
    );
    await caller.phone.listen(PAUSE_MS);
    await caller.hangUp();
    await this.save('ivr-caller', caller);
  }

  async conference(): Promise<void> {
    this.output.print(
      '\nA conference: three callers speak in turn, and each hears the other two\n',
    );
    const mscml = '<configure_conference reservedtalkers="3"/>';
    const control = await this.dial('control', 'conf=demo', { mscml, lateOffer: true });
    const callers: Caller[] = [];
    for (const { name, codec } of SPEAKERS) {
      callers.push(await this.dial(name, 'conf=demo', { codecs: [codec] }));
    }
    for (const [index, { prompt, words }] of SPEAKERS.entries()) {
      this.ladders.get(callers[index])?.speech(`"${words}"`);
      await callers[index].phone.say(await speech(prompt));
      await callers[index].phone.listen(PAUSE_MS);
    }
    await this.ask(control, '<play><prompt><audio url="goodbye.wav"/></prompt></play>');
    await callers[0].phone.listen(PAUSE_MS);
    await control.hangUp();
    for (const [index, { name }] of SPEAKERS.entries()) {
      await callers[index].ended;
      await this.save(`conference-${name}`, callers[index]);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.ladders.keys()].map((caller) => caller.close()));
  }

  private async dial(name: string, user: string, options: DialOptions = {}): Promise<Caller> {
    const uri = `sip:${user}@127.0.0.1:${this.sipPort}`;
    const ladder = new LadderPrinter(this.output, { detail: 'brief', name, startMs: this.startMs });
    const caller = await Caller.dial(uri, { ...options, trace: ladder.trace });
    this.ladders.set(caller, ladder);
    if (options.mscml) await goodResponse(caller);
    return caller;
  }

  private async ask(caller: Caller, mscml: string): Promise<Element> {
    await caller.send(mscml);
    return goodResponse(caller);
  }

  private async typePin(caller: Caller): Promise<void> {
    const { phone } = caller;
    const promptMs = (1000 * (await speech('enter-pin')).length) / phone.sampleRate;
    await phone.listen(Math.round(promptMs) + PAUSE_MS);
    this.ladders.get(caller)?.keys(PIN);
    await phone.press(PIN);
  }

  private async save(name: string, caller: Caller): Promise<void> {
    const path = join(this.directory, `${name}.wav`);
    await saveHeard(path, caller.phone);
    this.ladders.get(caller)?.note(`(what it heard: ${path})`);
  }
}

/** Uses only free ports, so it can run beside another server. */
export async function demo(directory: string, output: Output): Promise<void> {
  try {
    await mkdir(directory, { recursive: true });
    await access(directory, constants.W_OK);
  } catch (error) {
    throw new SetupError(`Can't write to the directory ${directory}: ${messageOf(error)}`);
  }
  const settings = { sipPort: 0, httpPort: 0, workers: 1, recordDir: resolve(directory) };
  const server = await Server.start(resolveConfig(sourceOf(settings)), SILENT_LOG);
  const calls = new Demo(server.sipPort, directory, output);
  try {
    output.print(`A server is listening on 127.0.0.1:${server.sipPort}; -> is what goes to it.`);
    await calls.ivrCall();
    await calls.conference();
  } finally {
    await server.close();
    await calls.close();
  }
}
