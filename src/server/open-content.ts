import { Directories } from '../content/fetch/directories.js';
import { HttpClient } from '../content/fetch/http/client.js';
import { Proxies } from '../content/fetch/http/proxies.js';
import { ContentLibrary } from '../content/prompts/library.js';
import { RecordingStore } from '../content/recordings/recording-store.js';
import { SoundPacks } from '../content/prompts/voice/sound-packs.js';
import type { ServerContext } from '../operations/server-context.js';
import type { Log } from '../support/log.js';
import { packageFile } from '../support/package-files.js';
import { type Config, pairOf } from './config.js';

export type ContentAccess = Pick<ServerContext, 'library' | 'voices' | 'recordings' | 'http'>;

const MIB = 2 ** 20;

/** Read here and not by the command, so that an embedded server gets its proxies too. */
function readProxies(log: Log): Proxies {
  const proxies = new Proxies(process.env);
  if (proxies.isEmpty) log.warn({}, 'Fetching directly: HTTP_PROXY and HTTPS_PROXY are not set');
  return proxies;
}

export async function openContent(config: Config, log: Log): Promise<ContentAccess> {
  const directories = await Directories.open({
    // The bundled prompts come last, so that a user's prompt or recording of the same name wins.
    mediaDirs: [...config.mediaDir, config.recordDir, packageFile('media/prompts')],
    recordDir: config.recordDir,
    urlMaps: config.mapUrl.map(pairOf).map(([prefix, directory]) => ({ prefix, directory })),
  });
  const voices = await SoundPacks.open({
    voices: config.voice.map(pairOf).map(([locale, directory]) => ({ locale, directory })),
    defaultLocale: config.locale,
  });
  const http = new HttpClient({
    timeoutMs: config.fetchTimeout * 1000,
    caFile: config.caFile,
    hostRules: { allow: config.fetchAllow, deny: config.fetchDeny },
    proxies: config.fetchProxy ? readProxies(log) : undefined,
  });
  const library = new ContentLibrary({
    directories,
    http,
    cacheBytes: config.cacheSize * MIB,
    maxBytes: config.maxPromptSize * MIB,
    maxSeconds: config.maxPromptLength,
  });
  const recordings = new RecordingStore(directories, log);
  return { library, voices, recordings, http };
}
