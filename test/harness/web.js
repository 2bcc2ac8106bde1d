// Web servers on loopback for prompts and uploads.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import net from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { outputOf, scratchDirectory } from './tools.js';

/** A new authority, and a certificate from it for localhost, media.test and 127.0.0.1. Needs openssl. */
export async function privateCa() {
  const directory = scratchDirectory();
  const file = (name) => join(directory, name);
  const issue = (name, ...more) =>
    outputOf('openssl', [
      ...'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'.split(' '),
      ...['-subj', `/CN=${name}`, '-keyout', file(`${name}.key`), '-out', file(`${name}.pem`)],
      ...more,
    ]);
  await issue('ca');
  await issue(
    'origin',
    ...['-CA', file('ca.pem'), '-CAkey', file('ca.key')],
    ...['-addext', 'subjectAltName=DNS:localhost,DNS:media.test,IP:127.0.0.1'],
    ...['-addext', 'basicConstraints=CA:FALSE'],
  );
  const [key, cert] = ['origin.key', 'origin.pem'].map((name) => readFileSync(file(name)));
  return { caFile: file('ca.pem'), key, cert };
}

/**
 * Starts an origin that stops when the test ends. `routes` maps a path to a body, to
 * `{ status, headers, body }`, or to a function of `(request, response)` that returns either, or
 * returns nothing and answers by itself. `tls` is what `privateCa` gives.
 * `requests` lists what came, each as `{ method, path, headers, body }`.
 */
export async function startOrigin(routes = {}, { host = '127.0.0.1', tls } = {}) {
  const requests = [];
  const server = tls ? https.createServer({ key: tls.key, cert: tls.cert }) : http.createServer();
  server.on('request', async (incoming, response) => {
    const chunks = await incoming.toArray().catch(() => undefined);
    if (!chunks) return;
    const { method, url: path, headers } = incoming;
    const request = { method, path, headers, body: Buffer.concat(chunks) };
    requests.push(request);
    const route = routes[path.split('?')[0]] ?? { status: 404 };
    const answer = typeof route === 'function' ? await route(request, response) : route;
    if (answer === undefined) return;
    const isBody = typeof answer === 'string' || answer instanceof Uint8Array;
    response.writeHead(answer.status ?? 200, answer.headers).end(isBody ? answer : answer.body);
  });
  await once(server.listen(0, host), 'listening');

  const close = () =>
    new Promise((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  onTestFinished(close);
  const { port } = server.address();
  const url = (path = '', credentials) =>
    `${tls ? 'https' : 'http'}://${credentials ? `${credentials}@` : ''}${host}:${port}${path}`;
  return { url, port, routes, requests, server, close };
}

/** A route that sends `parts` as they are, and closes the connection. */
export function raw(...parts) {
  return (_, response) => void response.socket.end(Buffer.concat(parts.map((p) => Buffer.from(p))));
}

/**
 * Starts a forward proxy that stops when the test ends. It reaches the ports of `origins` only, at
 * 127.0.0.1, whatever name it is asked for. `asked` lists what came, each as "METHOD target".
 */
export async function startProxy(origins, { credentials, tls } = {}) {
  const asked = [];
  const tunnels = [];
  const server = tls ? https.createServer({ key: tls.key, cert: tls.cert }) : http.createServer();
  const refusalOf = ({ method, url, headers }, { hostname, port }) => {
    asked.push(`${method} ${url}`);
    if (headers['proxy-authorization'] !== (credentials && `Basic ${btoa(credentials)}`))
      return 407;
    const isKnown = origins.some((origin) => origin.port === Number(port));
    return isKnown && hostname !== '[::1]' ? undefined : 503;
  };
  server.on('request', (request, response) => {
    const url = new URL(request.url);
    const refusal = refusalOf(request, url);
    if (refusal) return response.writeHead(refusal).end();
    const { method, headers } = request;
    delete headers['proxy-authorization'];
    const target = { host: '127.0.0.1', port: url.port, path: url.pathname + url.search };
    const onward = http.request({ ...target, method, headers, agent: false }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  server.on('connect', (request, socket) => {
    tunnels.push(socket.on('error', () => undefined));
    const url = new URL(`http://${request.url}`);
    const refusal = refusalOf(request, url);
    if (refusal) return socket.end(`HTTP/1.1 ${refusal} No\r\n\r\n`);
    const onward = net.connect(url.port, '127.0.0.1', () => {
      socket.write('HTTP/1.0 200 Connection established\r\n\r\n');
      socket.pipe(onward).pipe(socket);
    });
    tunnels.push(onward.on('error', () => socket.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    server.closeAllConnections();
    for (const socket of tunnels) socket.destroy();
  });
  const { port } = server.address();
  const url = (userinfo) =>
    `${tls ? 'https' : 'http'}://${userinfo ? `${userinfo}@` : ''}127.0.0.1:${port}`;
  return { url, asked, server };
}

export function redirect(location, status = 302, headers = {}) {
  return { status, headers: { location, ...headers } };
}
