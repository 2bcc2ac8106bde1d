/** A prompt that can't be loaded, or a file that can't be stored. It never holds credentials. */
export class ContentError extends Error {
  readonly url: string;

  /**
   * `code` goes in `<error_info>`: 403 not allowed, 404 missing, 413 too big, 415 unplayable,
   * 502 unreachable, 504 timed out, or the status that an origin gave.
   */
  constructor(
    readonly code: number,
    message: string,
    url: string,
  ) {
    // In a sentence, white space ends a URL; `url` itself may have some in its password.
    super(message.replaceAll(url, () => withoutCredentials(url)).replace(/(:\/\/)[^\s/]*@/g, '$1'));
    this.url = withoutCredentials(url);
  }
}

/** Refused by this server's own rules (MSCML code 403), unlike a 403 that an origin gave. */
export class ContentForbidden extends ContentError {
  constructor(message: string, url: string) {
    super(403, message, url);
  }
}

/** An origin's answer other than success. `<error_info>` passes on its phrase (RFC 5022 10.4.1). */
export class OriginRefusal extends ContentError {
  constructor(
    status: number,
    readonly phrase: string,
    url: string,
  ) {
    super(status, `${url} answered ${status} ${phrase}`, url);
  }
}

/** Drops `user:password@`, from a malformed URL too. */
export function withoutCredentials(url: string): string {
  const start = /^\s*(?:https?:[/\\]*|(?!file:)[a-z][a-z\d+.-]*:\/\/)/i.exec(url)?.[0];
  if (start === undefined) return url;
  const rest = url.slice(start.length);
  // A URL that doesn't parse may have an unescaped "/" or "#" in its password.
  const authority = URL.canParse(url) ? rest.split(/[/\\?#]/, 1)[0] : rest;
  return start + rest.slice(authority.lastIndexOf('@') + 1);
}
