import { createPrivateKey, X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import type { TlsOptions } from '../sip/transport/network.js';
import { messageOf, SetupError, systemCodeOf } from '../support/errors.js';
import type { Config } from './config.js';

function readPem(
  flag: string,
  file: string,
  wanted: string,
  parse: (pem: string) => unknown,
): string {
  // PEM text given in place of a file name isn't quoted, so that a private key never reaches a log.
  if (/-----BEGIN|\n/.test(file)) throw new SetupError(`${flag} takes a file name, not PEM text`);
  let pem: string;
  try {
    pem = readFileSync(file, 'utf8');
  } catch (error) {
    throw new SetupError(`${flag} ${file} can't be read (${systemCodeOf(error)})`);
  }
  try {
    parse(pem);
    return pem;
  } catch {
    throw new SetupError(`${flag} ${file} holds no ${wanted} in PEM form`);
  }
}

function readCertificates(flag: string, file: string): string {
  return readPem(flag, file, 'certificate', (pem) => new X509Certificate(pem));
}

/** Throws a `SetupError` if the files are unusable. Without TLS settings, it reads nothing. */
export function readTlsFiles({ tlsCert, tlsKey, tlsClientCa }: Config): TlsOptions | undefined {
  if (!tlsCert || !tlsKey) return undefined;
  const cert = readCertificates('--tls-cert', tlsCert);
  const key = readPem('--tls-key', tlsKey, 'unencrypted private key', createPrivateKey);
  const ca = tlsClientCa && readCertificates('--tls-client-ca', tlsClientCa);
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new SetupError(`--tls-key ${tlsKey} is not the key of --tls-cert ${tlsCert}`);
  }
  try {
    createSecureContext({ cert, key, ca });
  } catch (error) {
    throw new SetupError(`--tls-cert ${tlsCert} can't be used: ${messageOf(error)}`);
  }
  return { cert, key, ca };
}
