import { X509Certificate } from 'node:crypto';
import { lookup } from 'node:dns';
import { readFileSync } from 'node:fs';
import { type LookupFunction, type Socket, isIP } from 'node:net';
import { type SecureContext, createSecureContext, rootCertificates } from 'node:tls';
import { buildConnector } from 'undici';
import { SetupError, messageOf } from '../../support/errors.js';
import type { HostPolicy } from './host-rules.js';

export class HostRefused extends Error {}

/** Trusts the usual public authorities and those in `caFile` (PEM or DER). */
export function trusting(caFile: string): SecureContext {
  try {
    const file = readFileSync(caFile);
    const blocks = file.toString('latin1').match(/-----BEGIN CERTIFICATE-----[^-]*-----END.*/g);
    const own = (blocks ?? [file]).map((block) => new X509Certificate(block).toString());
    return createSecureContext({ ca: [...rootCertificates, ...own] });
  } catch (error) {
    throw new SetupError(`Can't read a CA certificate from ${caFile}: ${messageOf(error)}`);
  }
}

/** The socket gets only addresses that passed, so a second DNS answer can't slip another in. */
function guardedLookup(policy: HostPolicy): LookupFunction {
  return (host, options, done) => {
    lookup(host, { ...options, all: true }, (error, found) => {
      if (error) return done(error, []);
      const allowed = found.filter(({ address }) => !policy.refusal(host, address));
      if (allowed.length === 0) done(new HostRefused(policy.refusal(host, found[0].address)), []);
      else if (options.all) done(null, allowed);
      else done(null, allowed[0].address, allowed[0].family);
    });
  };
}

/** Opens connections to those hosts only that `policy` allows, and ends them all on `closing`. */
export function guardedConnector(
  policy: HostPolicy,
  closing: AbortSignal,
  options: { timeout: number; secureContext?: SecureContext },
): buildConnector.connector {
  const connect = buildConnector({ ...options, lookup: guardedLookup(policy) });
  // A socket that is given the signal itself leaves a listener on it for ever.
  const sockets = new Set<Socket>();
  closing.addEventListener('abort', () => {
    for (const socket of sockets) socket.destroy(closing.reason as Error);
  });
  return (target, done) => {
    // Node does no look-up for a literal address.
    const host = target.hostname;
    const refusal = policy.refusal(host, isIP(host) ? host : undefined);
    const error = refusal ? new HostRefused(refusal) : (closing.reason as Error | undefined);
    if (error) return queueMicrotask(() => done(error, null));
    // undici's types leave out that it returns the socket.
    const socket = connect(target, done) as unknown as Socket;
    sockets.add(socket.once('close', () => sockets.delete(socket)));
  };
}
