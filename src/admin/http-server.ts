import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { messageOf, SetupError, systemCodeOf } from '../support/errors.js';

const MOST_CONNECTIONS = 256;

/** The HTTP port. */
export class AdminServer {
  private constructor(private readonly server: Server) {}

  static async start(host: string, port: number): Promise<AdminServer> {
    const server = createServer((request, response) => {
      const found = request.url?.split('?')[0] === '/healthz';
      response.writeHead(found ? 200 : 404, { 'content-type': 'text/plain' });
      response.end(found ? 'ok\n' : 'Not found\n');
    });
    server.maxConnections = MOST_CONNECTIONS;
    try {
      await once(server.listen(port, host), 'listening');
    } catch (error) {
      const cause = systemCodeOf(error) === 'EADDRINUSE' ? 'it is in use' : messageOf(error);
      throw new SetupError(`Can't listen on HTTP port ${port} of ${host}: ${cause}`);
    }
    return new AdminServer(server);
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
