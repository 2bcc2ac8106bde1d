// What a URL says about a place on disk, as text alone.
import { isUtf8 } from 'node:buffer';
import { posix } from 'node:path';

export interface Location {
  /** `relative` is looked up in the server's directories; `remote` has a scheme other than file. */
  kind: 'absolute' | 'relative' | 'remote';
  /** Decoded, with no `.` or inner `..`. A remote one starts with its scheme and host. */
  path: string;
}

/** Escapes are UTF-8, or failing that ISO-8859-1. A `%` that starts no escape stands for itself. */
function percentDecode(text: string): string {
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (escapes) => {
    const bytes = Buffer.from(escapes.replaceAll('%', ''), 'hex');
    return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  });
}

/**
 * `?` and `#` are part of a local file's name: applications build names from keys and don't escape
 * them. With `isLiteral`, so is every `%`.
 */
export function locate(url: string, isLiteral = false): Location {
  const text = url.trim();
  const isFileUrl = /^file:/i.test(text);
  if (!isFileUrl && /^[a-z][a-z0-9+.-]*:\/\//i.test(text)) return locateRemote(text);
  const written = isFileUrl ? text.replace(/^file:(\/\/(localhost(?=\/))?)?/i, '') : text;
  const path = posix.normalize(isLiteral ? written : percentDecode(written));
  return { kind: path.startsWith('/') ? 'absolute' : 'relative', path };
}

function locateRemote(text: string): Location {
  if (!URL.canParse(text)) return { kind: 'remote', path: text };
  const { protocol, host, pathname } = new URL(text);
  const path = posix.normalize(`/${percentDecode(pathname)}`);
  return { kind: 'remote', path: `${protocol}//${host}${path}` };
}

/** The part of `location` below `prefix`, which must match whole path segments. */
export function pathBelow(prefix: Location, location: Location): string | undefined {
  if (prefix.kind !== location.kind) return undefined;
  const wanted = prefix.path.replace(/\/$/, '').split('/');
  const segments = location.path.split('/');
  const matches = wanted.every((segment, i) => segment.normalize() === segments[i]?.normalize());
  return matches ? segments.slice(wanted.length).join('/') : undefined;
}
