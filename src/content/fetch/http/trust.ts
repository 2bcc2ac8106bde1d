import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { type SecureContext, createSecureContext } from 'node:tls';
import { SetupError, messageOf } from '../../../support/errors.js';

/** What Node.js itself calls for the `ca` option. That option would replace the usual authorities. */
interface NativeContext {
  addCACert(pem: string | Buffer): void;
}

function certificatesIn(caFile: string): string[] {
  try {
    const file = readFileSync(caFile);
    const blocks = file.toString('latin1').match(/-----BEGIN CERTIFICATE-----[^-]*-----END.*/g);
    return (blocks ?? [file]).map((block) => new X509Certificate(block).toString());
  } catch (error) {
    throw new SetupError(`Can't read a CA certificate from ${caFile}: ${messageOf(error)}`);
  }
}

/** Node.js 20 leaves these out of any context that is given further authorities. */
function extraCertificates(): Buffer[] {
  const path = process.env.NODE_EXTRA_CA_CERTS;
  try {
    return path ? [readFileSync(path)] : [];
  } catch {
    // Node.js has already warned about the file, and runs without it.
    return [];
  }
}

/** Trusts all that Node.js trusts, and the authorities in `caFile` (PEM or DER). */
export function secureContextTrusting(caFile: string): SecureContext {
  const secureContext = createSecureContext();
  for (const pem of [...certificatesIn(caFile), ...extraCertificates()]) {
    (secureContext.context as NativeContext).addCACert(pem);
  }
  return secureContext;
}
