// Usage: node prompt-server.mjs DIRECTORY HOST PORT. Serves the WAV files at the directory's top.
import { readFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';

const [directory, host, port] = process.argv.slice(2);

createServer(async (request, response) => {
  const name = /^\/([\w-]+\.wav)$/.exec(request.url)?.[1];
  const audio = name && (await readFile(join(directory, name)).catch(() => undefined));
  if (!audio) return response.writeHead(404).end();
  response.writeHead(200, { 'content-type': 'audio/wav', 'cache-control': 'max-age=60' });
  response.end(audio);
}).listen(Number(port), host, () => console.log(`Prompts are at http://${host}:${port}/`));
