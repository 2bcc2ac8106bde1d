import { access, constants, mkdir } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { resolveConfig, sourceOf } from '../server/config.js';
import { Server } from '../server/server.js';
import { messageOf, SetupError } from '../support/errors.js';
import { SILENT_LOG } from '../support/log.js';
import { Caller, type DialOptions, type Element } from '../testing/caller.js';
import { saveWav, speech } from './demo-audio.js';
import { show, showResponse } from './demo-transcript.js';

// Long enough for the last words to come through the server.
const PAUSE_MS = 400;

const SPEAKERS = [
  { name: 'first', codec: 'PCMU', prompt: 'say-your-name', words: 'Say your name after...' },
  { name: 'second', codec: 'PCMA', prompt: 'has-joined', words: '...has joined the conference.' },
  { name: 'third', codec: 'PCMU', prompt: 'thank-you', words: 'Thank you.' },
] as const;

class Demo {
  private readonly callers: Caller[] = [];

  constructor(
    private readonly sipPort: number,
    private readonly directory: string,
  ) {}

  async ivrCall(): Promise<void> {
    console.log('\nAn IVR call: ask for a PIN, and read it back\n');
    const caller = await this.dial('caller', 'ivr');
    const collected = this.ask(
      'caller',
      caller,
      '<playcollect returnkey="#" firstdigittimer="30s" interdigittimer="30s">\n' +
        '  <prompt><audio url="enter-pin.wav"/></prompt>\n</playcollect>',
    );
    const [{ digits }] = await Promise.all([collected, this.typePin(caller)]);
    await this.ask(
      'caller',
      caller,
      '<play><prompt>\n  <audio url="you-entered.wav"/>\n' +
        `  <variable type="dig" subtype="gen" value="${String(digits)}"/>\n</prompt></play>`,
    );
    await caller.phone.listen(PAUSE_MS);
    await this.hangUp('caller', caller);
    await this.save('ivr-caller', caller);
  }

  async conference(): Promise<void> {
    console.log('\nA conference: three callers speak in turn, and each hears the other two\n');
    const mscml = '<configure_conference reservedtalkers="3"/>';
    const control = await this.dial('control', 'conf=demo', { mscml, lateOffer: true });
    const callers: Caller[] = [];
    for (const { name, codec } of SPEAKERS) {
      callers.push(await this.dial(name, 'conf=demo', { codecs: [codec] }));
    }
    for (const [index, { name, prompt, words }] of SPEAKERS.entries()) {
      show(name, '->', `RTP  "${words}"`);
      await callers[index].phone.say(await speech(prompt));
      await callers[index].phone.listen(PAUSE_MS);
    }
    await this.ask('control', control, '<play><prompt><audio url="goodbye.wav"/></prompt></play>');
    await callers[0].phone.listen(PAUSE_MS);
    await this.hangUp('control', control);
    for (const [index, { name }] of SPEAKERS.entries()) {
      await callers[index].ended;
      show(name, '<-', 'BYE');
      await this.save(`conference-${name}`, callers[index]);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.callers.map((caller) => caller.close()));
  }

  private async dial(name: string, user: string, options: DialOptions = {}): Promise<Caller> {
    const uri = `sip:${user}@127.0.0.1:${this.sipPort}`;
    const { mscml, codecs = ['PCMU'] } = options;
    show(name, '->', `INVITE ${uri} ${mscml ?? `(${codecs.join()})`}`);
    const caller = await Caller.dial(uri, options);
    this.callers.push(caller);
    if (mscml) await showResponse(name, caller, '200 OK');
    else show(name, '<-', '200 OK');
    return caller;
  }

  private async ask(name: string, caller: Caller, mscml: string): Promise<Element> {
    show(name, '->', `INFO ${mscml}`);
    await caller.send(mscml);
    return showResponse(name, caller, 'INFO');
  }

  private async typePin({ phone }: Caller): Promise<void> {
    const promptMs = (1000 * (await speech('enter-pin')).length) / phone.sampleRate;
    await phone.listen(Math.round(promptMs) + PAUSE_MS);
    show('caller', '->', 'RTP  keys 5 0 2 2 #');
    await phone.press('5022#');
  }

  private async hangUp(name: string, caller: Caller): Promise<void> {
    show(name, '->', 'BYE');
    await caller.hangUp();
  }

  private async save(name: string, { phone }: Caller): Promise<void> {
    const path = join(this.directory, `${name}.wav`);
    await saveWav(path, phone.heard()).catch((error: unknown) => {
      throw new SetupError(`Can't write ${path}: ${messageOf(error)}`);
    });
    show('', '', `(what it heard: ${path})`);
  }
}

/** Runs beside any other server, since it takes only ports that are free. */
export async function demo(directory: string): Promise<void> {
  try {
    await mkdir(directory, { recursive: true });
    await access(directory, constants.W_OK);
  } catch (error) {
    throw new SetupError(`Can't write to the directory ${directory}: ${messageOf(error)}`);
  }
  const settings = { sipPort: 0, httpPort: 0, workers: 1, recordDir: resolve(directory) };
  const server = await Server.start(resolveConfig(sourceOf(settings)), SILENT_LOG);
  const calls = new Demo(server.sipPort, directory);
  try {
    console.log(`A server is listening on 127.0.0.1:${server.sipPort}; -> is what goes to it.`);
    await calls.ivrCall();
    await calls.conference();
  } finally {
    await server.close();
    await calls.close();
  }
}
