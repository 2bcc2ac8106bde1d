import { type Command, Option } from 'commander';
import { CODECS } from '../../media/codecs/codec.js';
import { VIDEO_CODECS } from '../../media/codecs/video/frame.js';
import type { SrtpPolicy } from '../../sip/sdp/keying.js';

const STEPS = {
  play: ['<URL>', 'Ask the server to play a prompt'],
  collect: ['', 'Ask it to collect keys, up to # or a pause'],
  record: ['<URL>', 'Ask it to record, up to a key or a silence'],
  prompt: ['<URL>', 'Give the next --collect or --record a prompt'],
  send: ['<FILE_OR_XML>', 'Send any MSCML request'],
  'send-now': ['<FILE_OR_XML>', 'Send one without waiting for earlier responses'],
  press: ['<KEYS>', 'Press keys: 0-9, *, # and A-D'],
  say: ['<FILE>', 'Speak an audio file'],
  wait: ['[UNTIL]', 'Wait for "response" (the default), "bye", or a time such as 2s'],
};

export interface GivenStep {
  flag: keyof typeof STEPS;
  /** Empty if the flag has none. */
  value: string;
}

export interface CallFlags {
  inviteMscml?: string;
  lateOffer?: boolean;
  header?: string[];
  codecs: string;
  video?: string;
  videoCodecs?: string;
  keysAs: 'event' | 'tone';
  localAddress?: string;
  timeout: string;
  connectTimeout: string;
  user?: string;
  passwordFile?: string;
  caFile?: string;
  tlsCert?: string;
  tlsKey?: string;
  srtp: SrtpPolicy;
  save?: string;
  verbose?: boolean;
}

const listed = (next: string, earlier: string[] = []): string[] => [...earlier, next];

/** Returns the list that parsing fills with the steps, in their order on the command line. */
export function addCallFlags(command: Command): GivenStep[] {
  const steps: GivenStep[] = [];
  command.optionsGroup('Steps, in the order given (a request waits for earlier responses):');
  for (const [flag, [placeholder, description]] of Object.entries(STEPS)) {
    command.option(`--${flag} ${placeholder}`.trim(), description);
    command.on(`option:${flag}`, (value?: string | null) => {
      steps.push({ flag: flag as GivenStep['flag'], value: value ?? '' });
    });
  }
  const keysAs = new Option('--keys-as <FORM>', 'How keys are sent').choices(['event', 'tone']);
  const srtp = new Option('--srtp <MODE>', 'Encrypt media').choices([
    'off',
    'optional',
    'required',
  ]);
  const codecs = Object.keys(CODECS).join(', ');
  command
    .optionsGroup('The call:')
    .option('--invite-mscml <FILE_OR_XML>', 'Put an MSCML request in the INVITE')
    .option('--late-offer', 'Leave the SDP out of the INVITE')
    .option('--header <NAME:VALUE>', 'Add a header to the INVITE (repeatable)', listed)
    .option('--codecs <LIST>', `To offer, best first: ${codecs}`, 'PCMU,PCMA')
    .option('--video <FILE>', "Make a video call, and send this file's video in a loop")
    .option('--video-codecs <LIST>', `Only receive video, in: ${VIDEO_CODECS.join(', ')}`)
    .addOption(keysAs.default('event'))
    .option('--local-address <IP>', 'Call from this address (default: by the route)')
    .option('--timeout <TIME>', 'Hang up and fail after this long', '10m')
    .option('--connect-timeout <TIME>', 'Give up on a silent server after this long', '5s')
    .optionsGroup('Security (a sips: URI picks TLS):')
    .option('--user <NAME[:PASSWORD]>', 'Answer a digest challenge as this user')
    .option('--password-file <FILE>', 'Take the password from its first line')
    .option('--ca-file <FILE>', 'Trust only these PEM authorities')
    .option('--tls-cert <FILE>', 'Present this PEM certificate')
    .option('--tls-key <FILE>', 'PEM private key of that certificate')
    .addOption(srtp.default('off'))
    .optionsGroup('Output:')
    .option('--save <FILE>', 'Save what was heard (.wav), or seen too (.mp4, .webm)')
    .option('-v, --verbose', 'Print whole SIP messages');
  return steps;
}
