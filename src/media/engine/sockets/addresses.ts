import { isIP, SocketAddress } from 'node:net';

export type Family = 4 | 6;

/** The family of the socket for `host`. Throws a system error if it can't be bound to. */
export function familyToBind(host: string, port: number): Family {
  const family = isIP(host);
  if (family !== 0 && isPort(port)) return family as Family;
  throw systemError('EINVAL', `bind ${host}:${port}`);
}

function isPort(port: number): boolean {
  return Number.isInteger(port) && port >= 0 && port <= 65535;
}

/** `address` as a socket of `family` reports it; nothing if that socket can't reach it. */
export function addressAsSeen(address: string, family: Family): string | undefined {
  const ipv4 = withoutMapping(address);
  if (isIP(ipv4) === 4) return family === 4 ? ipv4 : `::ffff:${ipv4}`;
  if (family === 4 || isIP(address) !== 6) return undefined;
  return new SocketAddress({ address, family: 'ipv6' }).address;
}

/** Turns ::ffff:127.0.0.1 into 127.0.0.1. */
export function withoutMapping(address: string): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

export function systemError(code: string, action: string): Error {
  return Object.assign(new Error(`${action}: ${code}`), { code });
}
