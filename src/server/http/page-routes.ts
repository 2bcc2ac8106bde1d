import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { extname } from 'node:path';
import { packageFile } from '../../support/package-files.js';
import { send } from './respond.js';
import type { HttpRoute } from './router.js';

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.json': 'application/json',
  '.svg': 'image/svg+xml',
};

function fileRoute(path: string, name: string): HttpRoute {
  return {
    method: 'GET',
    path,
    answer: async ({ response }) =>
      send(response, 200, TYPES[extname(name)], await readFile(packageFile(name))),
  };
}

/** Each file has a route of its own, so no part of a request ever becomes a file's name. */
export function pageRoutes(): HttpRoute[] {
  const assets = readdirSync(packageFile('console')).filter((name) => extname(name) in TYPES);
  return [
    fileRoute('/', 'console/index.html'),
    fileRoute('/openapi.json', 'schema/openapi.json'),
    ...assets.map((name) => fileRoute(`/console/${name}`, `console/${name}`)),
  ];
}
