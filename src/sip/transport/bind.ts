import { messageOf, SetupError, systemCodeOf } from '../../support/errors.js';
import { formatHostPort } from '../message/uri.js';
import type { Connection, DatagramListener, DatagramSocket, Listener, Network } from './network.js';

const FREE_PORT_TRIES = 50;
const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EACCES: 'the port needs more privileges',
  EADDRNOTAVAIL: 'this machine has no such address',
};

export interface Sockets {
  udp: DatagramSocket;
  tcp: Listener;
}

/** Binds UDP and TCP to one port number. Port 0 finds a number that is free for both. */
export async function bindSockets(
  network: Network,
  address: string,
  port: number,
  onDatagram: DatagramListener,
  onConnection: (connection: Connection) => void,
): Promise<Sockets> {
  for (let tries = 1; ; tries++) {
    let udp: DatagramSocket | undefined;
    try {
      udp = await network.bindDatagram(address, port, onDatagram);
      return { udp, tcp: await network.listen(address, udp.port, onConnection) };
    } catch (error) {
      await udp?.close();
      const code = systemCodeOf(error) ?? '';
      if (port === 0 && code === 'EADDRINUSE' && tries < FREE_PORT_TRIES) continue;
      const place = `${udp ? 'TCP' : 'UDP'} ${formatHostPort(address, port)}`;
      throw new SetupError(`Can't listen for SIP on ${place}: ${CAUSES[code] ?? messageOf(error)}`);
    }
  }
}
