// Which files a URL may name. Every path given out has had its links resolved and checked.
import type { Stats } from 'node:fs';
import { mkdir, stat } from 'node:fs/promises';
import { basename, dirname, extname, join, resolve } from 'node:path';
import { SetupError, systemCodeOf } from '../../support/errors.js';
import { ContentError, ContentForbidden } from '../content-error.js';
import { USUAL_EXTENSIONS } from '../media-types.js';
import { locate, pathBelow, type Location } from './file-url.js';
import { LooseNames } from './loose-names.js';
import { isWithin, realPathOf } from './real-path.js';
import { type FoundFile, RecentLookups } from './recent-lookups.js';

export interface UrlMap {
  prefix: string;
  directory: string;
}

export interface DirectoryOptions {
  mediaDirs: string[];
  recordDir: string;
  urlMaps: UrlMap[];
}

/** Starts the names of the server's own drafts and locks, which no URL can reach. */
export const PRIVATE_PREFIX = '.mscmld-';

const PROVISIONED = locate('/provisioned');
const LONGEST_PATH = 4096;

export class Directories {
  /** Absolute, with its links unresolved. It may not exist yet. */
  readonly recordDir: string;
  private readonly searched: string[];
  private readonly readable: string[];
  private readonly maps: { prefix: Location; directory: string }[];
  private readonly realRoots = new Map<string, string>();
  private readonly recent = new RecentLookups();
  private readonly looseNames = new LooseNames();

  private constructor({ mediaDirs, recordDir, urlMaps }: DirectoryOptions) {
    this.recordDir = resolve(recordDir);
    this.searched = [...new Set([...mediaDirs.map((each) => resolve(each)), this.recordDir])];
    this.maps = urlMaps
      .map(({ prefix, directory }) => ({ prefix: locate(prefix), directory: resolve(directory) }))
      .sort((a, b) => b.prefix.path.length - a.prefix.path.length);
    this.readable = [...this.searched, ...this.maps.map((map) => map.directory)];
  }

  static async open(options: DirectoryOptions): Promise<Directories> {
    const directories = new Directories(options);
    const { recordDir } = directories;
    await checkDirectory('record', recordDir, true);
    for (const directory of options.mediaDirs) {
      await checkDirectory('media', resolve(directory), resolve(directory) === recordDir);
    }
    for (const { directory } of directories.maps) {
      await checkDirectory('mapped', directory, isWithin(recordDir, directory));
    }
    return directories;
  }

  /** Whether a URL is served from disk: a file URL, a bare path or a mapped URL. */
  isLocal(url: string): boolean {
    const location = locate(url);
    return location.kind !== 'remote' || this.mapped(location) !== undefined;
  }

  /** The real path of a regular file that exists. */
  async forReading(url: string): Promise<string> {
    return (await this.find(url)).path;
  }

  /** Like `forReading`, with the file's size and times. */
  async find(url: string): Promise<FoundFile> {
    const known = await this.recent.confirm(url);
    if (known) return known;
    if (!this.isLocal(url)) {
      throw new ContentError(400, 'Only file, http and https URLs can be read', url);
    }
    let refusal: ContentError | undefined;
    const tried: string[] = [];
    for await (const place of this.placesOf(url)) {
      const path = await this.confine(place, this.readable);
      const stats = path && (await statAt(path, url));
      if (stats && stats.isFile()) {
        const file = { path, stats, foundAs: place };
        this.recent.note(url, [...tried, place], file);
        return file;
      }
      if (!path) {
        refusal ??= new ContentForbidden(
          'The file is outside the media and record directories',
          url,
        );
      }
      // A folder may share its name with a prompt: `digits` beside `digits.wav`.
      if (stats) refusal = notRegular(url);
      else tried.push(place);
    }
    throw refusal ?? new ContentError(404, 'There is no such file', url);
  }

  /** Where a URL's file may be, best first. A directory is listed only once the usual names fail. */
  private async *placesOf(url: string): AsyncGenerator<string, void> {
    // RFC 4240 3.3: the ID in `/provisioned/ID` has no extension, though it may have dots here.
    const isId = Boolean(pathBelow(PROVISIONED, locate(url)));
    const endings = isId && extname(url) === '' ? ['', ...USUAL_EXTENSIONS] : [''];
    const decoded = this.candidates(url, this.searched);
    for (const candidate of decoded) yield* endings.map((ending) => candidate + ending);

    // A browser or wget may have saved the file with the escapes in its name.
    const literal = url.length > LONGEST_PATH ? [] : this.candidates(url, this.searched, true);
    for (const candidate of new Set([...decoded, ...literal])) {
      // A recording that isn't there yet is common, and its directory may be huge and ever changing.
      const isRecording = isWithin(this.recordDir, candidate);
      if (isRecording && !isId) continue;
      const directory = await this.confine(dirname(candidate), this.readable);
      if (directory === undefined || candidate.endsWith('/')) continue;
      // Recordings whose names differ only in case may belong to different users.
      const ignoresCase = isId && !isRecording;
      const looseness = { addsExtension: isId, ignoresCase };
      const names = await this.looseNames.matches(directory, basename(candidate), looseness);
      yield* names.map((name) => join(dirname(candidate), name));
    }
  }

  /** The real path at which a file may be made or replaced. Makes the directories above it. */
  async forWriting(url: string): Promise<string> {
    const path = await this.forChanging(url);
    await mkdir(dirname(path), { recursive: true }).catch((error: unknown) => {
      throw new ContentError(
        500,
        `The file's directory can't be made (${systemCodeOf(error)})`,
        url,
      );
    });
    return path;
  }

  /** Like `forWriting`, but makes nothing: for a file that is to be moved or removed. */
  async forChanging(url: string): Promise<string> {
    const [candidate] = this.candidates(url, [this.recordDir]);
    const path = await this.confine(candidate, [this.recordDir]);
    if (path === undefined) {
      throw new ContentForbidden('The file is outside the record directory', url);
    }
    if (candidate.endsWith('/') || path === this.realRoots.get(this.recordDir)) {
      throw new ContentForbidden('The URL names a directory, not a file', url);
    }
    if ((await statAt(path, url))?.isFile() === false) throw notRegular(url);
    return path;
  }

  private mapped(location: Location): string | undefined {
    for (const { prefix, directory } of this.maps) {
      const rest = pathBelow(prefix, location);
      if (rest !== undefined) return join(directory, rest);
    }
    return undefined;
  }

  private candidates(url: string, searched: string[], isLiteral = false): string[] {
    const location = locate(url, isLiteral);
    if (location.path.includes('\0') || location.path.length > LONGEST_PATH) {
      throw new ContentError(400, 'The file name is too long or holds a NUL', url);
    }
    const mapped = this.mapped(location);
    if (mapped !== undefined) return [mapped];
    if (location.kind === 'remote') throw new ContentError(400, 'A file URL is needed here', url);
    const name = location.kind === 'relative' ? location.path : pathBelow(PROVISIONED, location);
    return name === undefined ? [location.path] : searched.map((root) => join(root, name));
  }

  /** The real path of `candidate`, if that lies under one of `roots`. */
  private async confine(candidate: string, roots: string[]): Promise<string | undefined> {
    const path = await realPathOf(candidate);
    if (path === undefined || basename(path).toLowerCase().startsWith(PRIVATE_PREFIX)) {
      return undefined;
    }
    const holdsPath = (root: string): boolean => {
      const realRoot = this.realRoots.get(root);
      return realRoot !== undefined && isWithin(realRoot, path);
    };
    if (roots.some(holdsPath)) return path;
    // A root may itself be a link, which a deployment has since pointed elsewhere.
    for (const root of roots) this.realRoots.set(root, (await realPathOf(root)) ?? root);
    return roots.some(holdsPath) ? path : undefined;
  }
}

/** Anything but a regular file is refused: a pipe would block. */
function notRegular(url: string): ContentError {
  return new ContentForbidden('It is not a regular file', url);
}

function isMissing(error: unknown): boolean {
  return systemCodeOf(error) === 'ENOENT' || systemCodeOf(error) === 'ENOTDIR';
}

/** Undefined if nothing is there. */
function statAt(path: string, url: string): Promise<Stats | undefined> {
  return stat(path).catch((error: unknown) => {
    if (isMissing(error)) return undefined;
    const code = systemCodeOf(error);
    if (code === 'ENAMETOOLONG') throw new ContentError(400, 'The file name is too long', url);
    throw new ContentError(
      code === 'EACCES' ? 403 : 500,
      `The file can't be reached (${code})`,
      url,
    );
  });
}

async function checkDirectory(role: string, path: string, mayBeMissing: boolean): Promise<void> {
  const problem = await stat(path).then(
    (stats) => (stats.isDirectory() ? undefined : 'is not a directory'),
    (error: unknown) => {
      if (systemCodeOf(error) !== 'ENOENT') return `can't be opened (${systemCodeOf(error)})`;
      return mayBeMissing ? undefined : "doesn't exist";
    },
  );
  if (problem) throw new SetupError(`The ${role} directory ${path} ${problem}`);
}
