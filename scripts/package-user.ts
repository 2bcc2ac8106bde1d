// check-package.js compiles and runs this against an installed copy of the package.
import assert from 'node:assert/strict';
import { startServer } from 'mscmld';
import { startClient } from 'mscmld/client';
import { dial } from 'mscmld/testing';

const server = await startServer();
const client = await startClient({
  mediaServer: server.uri(),
  async onCall(incoming) {
    await incoming.answer();
  },
});
// Opus is WebAssembly that a media thread loads from a dependency's files.
const caller = await dial(client.uri('100'), { codecs: ['opus'] });
assert.equal(caller.sampleRate, 16000);
await caller.hangUp();
await client.close();
await server.close();
