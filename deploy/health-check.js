// The image's health check. It finds the server from the same variables and file as `mscmld serve`.
import { readSettings } from '../dist/cli/settings.js';
import { formatHostPort } from '../dist/sip/message/uri.js';

const LOOPBACK_FOR = { '0.0.0.0': '127.0.0.1', '::': '::1' };

const { host, httpHost = host, httpPort } = readSettings({}, process.env);
const url = `http://${formatHostPort(LOOPBACK_FOR[httpHost] ?? httpHost, httpPort)}/healthz`;
const outcome = await fetch(url).then(
  (response) => response.status,
  (error) => error.cause?.message ?? error.message,
);
console.log(`${url}: ${outcome}`);
process.exit(outcome === 200 ? 0 : 1);
