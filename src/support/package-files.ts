import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** The absolute path of a file that ships in the package, such as `media/voice/en`. */
export function packageFile(name: string): string {
  return fileURLToPath(new URL(`../../${name}`, import.meta.url));
}

export function packageJson<T>(name: string): T {
  return JSON.parse(readFileSync(packageFile(name), 'utf8')) as T;
}

export const VERSION = packageJson<{ version: string }>('package.json').version;
