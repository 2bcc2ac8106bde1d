import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, SetupError, systemCodeOf } from '../../support/errors.js';
import type { Handler } from './respond.js';

const MAX_CONNECTIONS = 256;
const LONGEST_REQUEST_MS = 10_000;

export class HttpPort {
  private constructor(private readonly server: Server) {}

  static async start(host: string, port: number, handler: Handler): Promise<HttpPort> {
    const server = createServer(
      { headersTimeout: LONGEST_REQUEST_MS, requestTimeout: LONGEST_REQUEST_MS },
      (request, response) => void handler(request, response),
    );
    server.maxConnections = MAX_CONNECTIONS;
    try {
      await once(server.listen(port, host), 'listening');
    } catch (error) {
      const cause = systemCodeOf(error) === 'EADDRINUSE' ? 'it is in use' : messageOf(error);
      throw new SetupError(`Can't listen on HTTP port ${port} of ${host}: ${cause}`);
    }
    return new HttpPort(server);
  }

  get port(): number {
    return (this.server.address() as AddressInfo).port;
  }

  async close(): Promise<void> {
    const closed = new Promise((done) => this.server.close(done));
    this.server.closeAllConnections();
    await closed;
  }
}
