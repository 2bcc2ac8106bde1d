import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { ContentError } from '../../src/content/content-error.js';
import { Directories } from '../../src/content/fetch/directories.js';
import { HttpClient } from '../../src/content/fetch/http/client.js';
import { ContentLibrary } from '../../src/content/prompts/library.js';
import { scratchDirectory } from './tools.js';

/** A content library over an empty media directory, closed when the test ends. */
export async function openLibrary(options = {}) {
  const { allow = [], deny = [], caFile, timeoutMs = 60_000, mapped, ...limits } = options;
  const directory = scratchDirectory();
  const directories = await Directories.open({
    mediaDirs: [directory],
    recordDir: join(directory, 'recordings'),
    urlMaps: mapped ? [{ prefix: mapped, directory }] : [],
  });
  const http = new HttpClient({ timeoutMs, caFile, hostRules: { allow, deny } });
  const defaults = { cacheBytes: 2 ** 24, maxBytes: 2 ** 24, maxSeconds: 600 };
  const library = new ContentLibrary({ directories, http, ...defaults, ...limits });
  onTestFinished(() => {
    library.close();
    http.close();
  });
  const save = (name, bytes) => {
    writeFileSync(join(directory, name), bytes);
    return join(directory, name);
  };
  const clipOf = async (url, loadOptions) => (await library.load(url, loadOptions)).clip;
  return { library, http, directory, save, clipOf };
}

/** The ContentError that `promise` must fail with. */
export async function failureOf(promise) {
  const outcome = await promise.then(
    () => 'no failure',
    (error) => error,
  );
  expect(outcome).toBeInstanceOf(ContentError);
  return outcome;
}
