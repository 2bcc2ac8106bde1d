// mscmld/testing: a scripted caller. docs/reference/library.md is its manual.
import { publicPromise } from '../client/error-handling.js';
import type { Credentials, TlsOptions } from '../client/types.js';
import type { CodecName } from '../../media/codecs/codec.js';
import { VIDEO_CODECS, type VideoCodec } from '../../media/codecs/video/frame.js';
import { SerialQueue } from '../../support/async.js';
import { Caller as SipCaller, type Element } from './caller.js';
import type { Phone, PressOptions } from './phone.js';
import { readClip, samplesAt, videoIn, writeWav } from './sound-files.js';
import type { SeenVideo } from './video/received-video.js';
import type { PhoneVideo } from './video/video-stream.js';

export { SipError } from '../client/errors.js';
export type { Element, PressOptions, SeenVideo };

export interface DialOptions {
  /** Its own address; 127.0.0.1 by default. */
  host?: string;
  /** Best first; PCMU by default. */
  codecs?: CodecName[];
  /** `off` by default. */
  srtp?: 'off' | 'optional' | 'required';
  /** A file whose video it sends in a loop, or the codecs in which it only receives. */
  video?: string | VideoCodec[];
  credentials?: Credentials;
  tls?: TlsOptions;
  headers?: Record<string, string | string[]>;
  /** A request for the INVITE, such as `<configure_leg mixmode="mute"/>`. */
  mscml?: string;
  /** Leaves the SDP out of the INVITE, and answers the other side's offer in the ACK. */
  lateOffer?: boolean;
  /** Sends CANCEL, and rejects with code 487. */
  signal?: AbortSignal;
  /** Called when audio starts before the call is answered. */
  onEarlyMedia?: (handset: Handset) => void;
}

/** A call's media. Samples are mono, at `sampleRate`. */
export interface Handset {
  /** 8000, or 16000 with a wideband codec. */
  readonly sampleRate: number;
  /** Speaks a sound file or samples, after any that are queued. Resolves when they have been sent. */
  say(sound: string | Int16Array): Promise<void>;
  /** Sends a steady tone whenever no sound is queued. */
  hum(hz: number): void;
  /** Stops the tone, and drops the queued sounds. */
  hush(): void;
  /** Sends DTMF digits. Resolves after the gap that follows the last one. */
  press(keys: string, options?: PressOptions): Promise<void>;
  /** The next `durationMs` of what it hears; less if the call ends first. */
  listen(durationMs: number): Promise<Int16Array>;
  /** All that it has heard. */
  heard(): Int16Array;
  /** Writes all that it has heard as a 16-bit WAV file. */
  saveHeard(path: string): Promise<void>;
  /** Undefined while the call has no video. */
  readonly videoCodec: VideoCodec | undefined;
  /** The video received so far; undefined before the first frame. */
  seen(): SeenVideo | undefined;
  /** Resolves with `seen()` after that many more frames; sooner if the call or its video ends. */
  watch(frames: number): Promise<SeenVideo | undefined>;
  /** Writes all that it has seen and heard as an MP4, 3GP, QuickTime or WebM file. */
  saveSeen(path: string): Promise<void>;
}

export interface Caller extends Handset {
  /** Resolves when the call is over and its ports are free. */
  readonly ended: Promise<void>;
  /** Sends an MSCML request, and doesn't wait for its response. */
  send(mscml: string): Promise<void>;
  /** The oldest response not yet taken. Rejects if none comes within 60 s, or `withinMs`. */
  nextResponse(withinMs?: number): Promise<Element>;
  /** The same for `<keypress>`, `<signal>` and `<conference>`. */
  nextNotification(withinMs?: number): Promise<Element>;
  /** `send`, and then `nextResponse`. */
  ask(mscml: string, withinMs?: number): Promise<Element>;
  hangUp(): Promise<void>;
}

function handsetOf(phone: Phone): Handset {
  // Files take time to read, so a queue keeps the sounds in the order of the calls to `say`.
  const queue = new SerialQueue();
  return {
    get sampleRate() {
      return phone.sampleRate;
    },
    say: async (sound) => {
      const { said } = await queue.run(async () => ({
        said: phone.say(
          typeof sound === 'string'
            ? await readClip(sound, (clip) => samplesAt(phone.sampleRate, clip))
            : sound,
        ),
      }));
      await said;
    },
    hum: (hz) => phone.hum(hz),
    hush: () => phone.hush(),
    press: (keys, options) => phone.press(keys, options),
    listen: (durationMs) => phone.listen(durationMs),
    heard: () => phone.heard(),
    saveHeard: (path) => writeWav(path, phone.heard(), phone.sampleRate),
    get videoCodec() {
      return phone.video?.config?.format.codec;
    },
    seen: () => phone.video?.received.seen,
    watch: async (frames) => phone.video?.watch(frames),
    saveSeen: async (path) => {
      const { writeMovie } = await import('./video/movie-files.js');
      await writeMovie(path, phone);
    },
  };
}

async function phoneVideoOf(video: DialOptions['video']): Promise<PhoneVideo | undefined> {
  if (video === undefined) return undefined;
  if (typeof video === 'string') return readClip(video, videoIn);
  const codecs = Array.isArray(video) ? [...new Set(video)] : [];
  if (codecs.length > 0 && codecs.every((codec) => VIDEO_CODECS.includes(codec))) return codecs;
  throw new TypeError(`video must be a file's name, or a list from ${VIDEO_CODECS.join(', ')}`);
}

/** Calls a media server, or an application in front of one. Rejects with a `SipError`. */
export async function dial(uri: string, options: DialOptions = {}): Promise<Caller> {
  const onEarlyMedia = ({ phone }: SipCaller): void => options.onEarlyMedia?.(handsetOf(phone));
  const video = await phoneVideoOf(options.video);
  const caller = await publicPromise(() =>
    SipCaller.dial(uri, { ...options, video, onEarlyMedia }),
  );
  const signalling: Omit<Caller, keyof Handset> = {
    ended: caller.ended.then(() => caller.hangUp()),
    send: (mscml) => publicPromise(() => caller.send(mscml)),
    nextResponse: (withinMs) => caller.nextResponse(withinMs),
    nextNotification: (withinMs) => caller.nextNotification(withinMs),
    ask: (mscml, withinMs) => publicPromise(() => caller.ask(mscml, withinMs)),
    hangUp: () => caller.hangUp(),
  };
  return Object.assign(handsetOf(caller.phone), signalling);
}
