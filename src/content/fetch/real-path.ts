import type { Stats } from 'node:fs';
import { lstat, readlink, realpath } from 'node:fs/promises';
import { dirname, isAbsolute, join, parse, sep } from 'node:path';

// Linux gives up at the same count.
const MAX_LINKS = 40;

/**
 * Where an absolute path leads once every link is followed, whether or not anything is there.
 * An accented name finds its file in either Unicode form. Undefined if the links lead nowhere.
 */
export async function realPathOf(path: string): Promise<string | undefined> {
  return realpath(path).catch(() => walk(path));
}

export function isWithin(directory: string, path: string): boolean {
  return path === directory || path.startsWith(join(directory, sep));
}

async function walk(path: string): Promise<string | undefined> {
  let reached = parse(path).root;
  const ahead = path.slice(reached.length).split(sep).reverse();
  let links = 0;
  for (let name = ahead.pop(); name !== undefined; name = ahead.pop()) {
    if (name === '..') {
      reached = dirname(reached);
      continue;
    }
    const entry = await findEntry(reached, name);
    if (!entry) {
      // Joining would cancel the missing name against a `..`, and skip any link after it.
      return ahead.includes('..') ? undefined : join(reached, name, ...ahead.reverse());
    }
    if (!entry.stats.isSymbolicLink()) {
      reached = entry.path;
      continue;
    }
    const target = await readlink(entry.path).catch(() => undefined);
    if (target === undefined || ++links > MAX_LINKS) return undefined;
    const { root } = parse(target);
    if (isAbsolute(target)) reached = root;
    ahead.push(...target.slice(root.length).split(sep).reverse());
  }
  return reached;
}

async function findEntry(
  directory: string,
  name: string,
): Promise<{ path: string; stats: Stats } | undefined> {
  for (const spelling of new Set([name, name.normalize('NFC'), name.normalize('NFD')])) {
    const path = join(directory, spelling);
    const stats = await lstat(path).catch(() => undefined);
    if (stats) return { path, stats };
  }
  return undefined;
}
