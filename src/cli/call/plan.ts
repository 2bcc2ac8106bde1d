import { access, constants, stat } from 'node:fs/promises';
import { isIP } from 'node:net';
import { dirname } from 'node:path';
import { CODECS, type CodecName } from '../../media/codecs/codec.js';
import { parseUri, type SipUri } from '../../sip/message/uri.js';
import type { DialOptions } from '../../apps/testing/caller.js';
import { wrongUsage } from '../exit.js';
import { causeOf } from '../files.js';
import { withoutCredentials } from '../../server/http/credentials.js';
import { asksForMask } from '../secrets.js';
import type { CallFlags, GivenStep } from './flags.js';
import { checkSaveName, codecsOf, videoOf } from './media.js';
import { credentialsOf, tlsOf } from './security.js';
import { durationMsOf, mscmlOf, readSteps, type CallStep } from './steps.js';

/** A command line that has been checked, with its files read. */
export interface CallPlan {
  uri: SipUri;
  dial: DialOptions;
  steps: CallStep[];
  masksDigits: boolean;
  timeoutMs: number;
  connectTimeoutMs: number;
}

function uriOf(text: string): SipUri {
  try {
    return parseUri(text);
  } catch {
    throw wrongUsage(
      `"${withoutCredentials(text)}" is not a SIP URI such as sip:ivr@127.0.0.1:5060`,
    );
  }
}

function headersOf(lines: string[] = []): Record<string, string[]> {
  const headers = new Map<string, string[]>();
  for (const line of lines) {
    const [, name, value] = /^([\w.!%*+`'~-]+) *:(\P{Cc}*)$/u.exec(line) ?? [];
    if (!name) throw wrongUsage('--header takes one line, such as "X-Account: 42"');
    headers.set(name, [...(headers.get(name) ?? []), value.trim()]);
  }
  return Object.fromEntries(headers);
}

/** Checks without opening the file, so that an existing one survives a failed call. */
async function checkWritable(path: string): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing?.isDirectory()) throw wrongUsage(`--save can't write ${path}: it is a directory`);
  await access(existing ? path : `${dirname(path)}/`, constants.W_OK).catch((error: unknown) => {
    throw wrongUsage(`--save can't write ${path}: ${causeOf(error)}`);
  });
}

export async function planCall(
  target: string,
  given: GivenStep[],
  flags: CallFlags,
): Promise<CallPlan> {
  const { localAddress: host, inviteMscml, lateOffer, save } = flags;
  const uri = uriOf(target);
  if (host !== undefined && !isIP(host)) {
    throw wrongUsage(`--local-address takes an IP address, not "${host}"`);
  }
  const video = await videoOf(flags);
  if (save !== undefined) {
    await checkSaveName(save, video);
    await checkWritable(save);
  }
  const codecs = codecsOf('codecs', flags.codecs, Object.keys(CODECS) as CodecName[]);
  const mscml = inviteMscml === undefined ? undefined : await mscmlOf('invite-mscml', inviteMscml);
  const steps = await readSteps(given);
  const requests = steps.flatMap((step) => (step.kind === 'request' ? [step.mscml] : []));
  const staysOn = steps.length === 0 || uri.user.toLowerCase() === 'annc';
  return {
    uri,
    dial: {
      host,
      mscml,
      lateOffer,
      codecs,
      video,
      headers: headersOf(flags.header),
      srtp: flags.srtp,
      tls: await tlsOf(flags),
      credentials: await credentialsOf(flags),
    },
    steps: [...steps, { kind: 'response' }, ...(staysOn ? [{ kind: 'bye' } as const] : [])],
    // Applies to the whole call, since digits may be typed ahead of the request that masks them.
    masksDigits: [mscml ?? '', ...requests].some(asksForMask),
    timeoutMs: durationMsOf('timeout', flags.timeout),
    connectTimeoutMs: durationMsOf('connect-timeout', flags.connectTimeout),
  };
}
