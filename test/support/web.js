// Web servers on loopback for prompts and uploads.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { outputOf, scratchDirectory } from './tools.js';

/** A new authority, and a certificate from it for localhost and 127.0.0.1. Needs openssl. */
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
    ...['-addext', 'subjectAltName=DNS:localhost,IP:127.0.0.1'],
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

export function redirect(location, status = 302, headers = {}) {
  return { status, headers: { location, ...headers } };
}
