import { messageOf, SetupError, systemCodeOf } from '../../support/errors.js';
import { formatHostPort } from '../message/uri.js';
import type { Connection, ListenOptions, Listener, Network } from './network.js';
import { type UdpListener, UdpPort } from './udp-port.js';

const FREE_PORT_TRIES = 50;
const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'the port needs more privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
};

export interface SipSockets {
  udp: UdpPort;
  tcp: Listener;
}

function cantListen(protocol: string, address: string, port: number, error: unknown): SetupError {
  const place = `${protocol} ${formatHostPort(address, port)}`;
  const cause = CAUSES[systemCodeOf(error) ?? ''] ?? messageOf(error);
  return new SetupError(`Can't listen for SIP on ${place}: ${cause}`);
}

export function bindListener(
  network: Network,
  address: string,
  port: number,
  onConnection: (connection: Connection) => void,
  listenOptions: ListenOptions,
): Promise<Listener> {
  return network.listen(address, port, onConnection, listenOptions).catch((error: unknown) => {
    throw cantListen(listenOptions.protocol, address, port, error);
  });
}

/** Binds UDP and TCP to one port number. Port 0 finds a number that is free for both. */
export async function bindSockets(
  network: Network,
  address: string,
  port: number,
  onDatagram: UdpListener,
  onConnection: (connection: Connection) => void,
  listenOptions: ListenOptions,
): Promise<SipSockets> {
  for (let tries = 1; ; tries++) {
    let udp: UdpPort | undefined;
    try {
      udp = await UdpPort.bind(network, address, port, onDatagram);
      return { udp, tcp: await network.listen(address, udp.port, onConnection, listenOptions) };
    } catch (error) {
      await udp?.close();
      if (port === 0 && systemCodeOf(error) === 'EADDRINUSE' && tries < FREE_PORT_TRIES) continue;
      throw cantListen(udp ? 'TCP' : 'UDP', address, port, error);
    }
  }
}
