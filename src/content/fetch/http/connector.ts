import { lookup } from 'node:dns';
import { type LookupFunction, type Socket, isIP } from 'node:net';
import type { SecureContext } from 'node:tls';
import { buildConnector } from 'undici';
import type { HostPolicy } from './host-rules.js';

export class HostRefused extends Error {}

export type Target = buildConnector.Options;
export type Connect = (target: Target) => Promise<Socket>;

export interface ConnectOptions {
  timeout: number;
  secureContext?: SecureContext;
  lookup?: LookupFunction;
}

/** Throws the refusals that need no look-up. Node.js does none for a literal address. */
export function checkHost(policy: HostPolicy, host: string): void {
  const refusal = policy.refusal(host, isIP(host) ? host : undefined);
  if (refusal) throw new HostRefused(refusal);
}

/** The socket gets only addresses that passed, so a second DNS answer can't slip another in. */
export function guardedLookup(policy: HostPolicy): LookupFunction {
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

/** Opens sockets, and ends them all on `closing`. */
export function socketOpener(closing: AbortSignal, options: ConnectOptions): Connect {
  const connect = buildConnector(options);
  // A socket that is given the signal itself leaves a listener on it for ever.
  const sockets = new Set<Socket>();
  closing.addEventListener('abort', () => {
    for (const socket of sockets) socket.destroy(closing.reason as Error);
  });
  return (target) =>
    new Promise((resolve, reject) => {
      closing.throwIfAborted();
      // undici's types leave out that it returns the socket.
      const socket = connect(target, (...[error]) =>
        error ? reject(error) : resolve(socket),
      ) as unknown as Socket;
      sockets.add(socket.once('close', () => sockets.delete(socket)));
    });
}

/** In the form that undici's `connect` option takes. */
export function connectorOf(connect: Connect): buildConnector.connector {
  return (target, done) => {
    connect(target).then(
      (socket) => done(null, socket),
      (error: Error) => done(error, null),
    );
  };
}
