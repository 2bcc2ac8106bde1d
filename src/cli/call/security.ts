import { X509Certificate } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import type { Credentials, TlsOptions } from '../../sip/types.js';
import { messageOf } from '../../support/errors.js';
import { decodeText } from '../../support/text.js';
import { wrongUsage } from '../exit.js';
import { readFlagFile } from '../files.js';
import type { CallFlags } from './flags.js';

async function textOf(flag: string, path: string | undefined): Promise<string | undefined> {
  return path === undefined ? undefined : decodeText(await readFlagFile(flag, path));
}

export async function credentialsOf(flags: CallFlags): Promise<Credentials | undefined> {
  if (flags.user === undefined && flags.passwordFile === undefined) return undefined;
  const [user, ...rest] = (flags.user ?? '').split(':');
  const filed = (await textOf('password-file', flags.passwordFile))?.split(/[\r\n]/, 1)[0];
  const password = filed ?? rest.join(':');
  if (user && password && !(filed && rest.length > 0)) return { user, password };
  throw wrongUsage(
    'Give --user NAME:PASSWORD, or --user NAME and a --password-file that holds one',
  );
}

export async function tlsOf({ caFile, tlsCert, tlsKey }: CallFlags): Promise<TlsOptions> {
  if (!tlsCert !== !tlsKey) throw wrongUsage('--tls-cert and --tls-key go together');
  const ca = await textOf('ca-file', caFile);
  const [cert, key] = [await textOf('tls-cert', tlsCert), await textOf('tls-key', tlsKey)];
  try {
    if (ca !== undefined) new X509Certificate(ca);
  } catch {
    throw wrongUsage(`--ca-file needs PEM certificates, and ${caFile} holds none`);
  }
  try {
    if (cert !== undefined) createSecureContext({ cert, key });
  } catch (error) {
    throw wrongUsage(`--tls-cert and --tls-key aren't a PEM pair: ${messageOf(error)}`);
  }
  return { ca, cert, key };
}
