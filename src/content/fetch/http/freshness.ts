import CachePolicy from 'http-cache-semantics';
import type { Download, HttpHeaders, ResponseHead } from './client.js';
import { resourceOf } from './urls.js';

// Every request for one cache entry is the same, credentials included, so the cache is private.
const REQUEST = { headers: {} };
// No heuristic freshness, so a prompt that is replaced on a plain web server is heard at once.
const OPTIONS = { shared: false, cacheHeuristic: 0, immutableMinTimeToLive: 0 };

// RFC 9110 section 5.6.7: "Sun, 06 Nov 1994 08:49:37 GMT", and the forms of RFC 850 and asctime.
const HTTP_DATES = [
  /^[a-z]{3,9}, \d\d?[ -][a-z]{3}[ -](\d\d|\d{4}) \d\d:\d\d:\d\d (GMT|UTC|\+0000)$/i,
  /^[a-z]{3} [a-z]{3} [ \d]?\d \d\d:\d\d:\d\d \d{4}$/i,
];

/** The library uses `Date.parse`, which reads "3600" as a year and asctime as local time. */
function validDate(header = ''): string | undefined {
  const text = header.trim();
  if (!HTTP_DATES.some((form) => form.test(text))) return undefined;
  return text.replace(/ \d{4}$/, '$& GMT');
}

/** undici reads a header as UTF-8, so it can't send back the same bytes unless they are ASCII. */
function usableValidator(header = ''): string | undefined {
  return /^[ -~]+$/.test(header) ? header : undefined;
}

/** Rewrites the headers that the library would misread. */
function normalised(headers: HttpHeaders): Partial<HttpHeaders> {
  return {
    ...headers,
    // Directives ignore case (RFC 9111 section 5.2), and the first of two counts (4.2.1). The
    // library knows only lower case, and takes the last.
    'cache-control': headers['cache-control']?.toLowerCase().split(',').reverse().join(),
    // Section 5.3: an invalid date has already passed.
    expires: headers.expires && (validDate(headers.expires) ?? new Date(0).toUTCString()),
    date: validDate(headers.date),
    vary: headers.vary?.includes('*') ? '*' : headers.vary,
    etag: usableValidator(headers.etag),
    'last-modified': usableValidator(headers['last-modified']),
  };
}

function policyOf({ status, headers }: ResponseHead): CachePolicy {
  return new CachePolicy(REQUEST, { status, headers: normalised(headers) }, OPTIONS);
}

/** What RFC 9111 lets us do with a response and the redirects that led to it. */
export class Freshness {
  private readonly head: ResponseHead;
  private readonly policy: CachePolicy;
  private readonly redirects: CachePolicy[];
  private readonly resources: string[];

  constructor({ url, status, headers, redirects }: Omit<Download, 'chunks'>) {
    this.head = { url, status, headers };
    this.policy = policyOf(this.head);
    this.redirects = redirects.map(policyOf);
    this.resources = [...redirects, this.head].map((each) => resourceOf(each.url));
  }

  get fresh(): boolean {
    return !this.policy.stale() && this.redirects.every((redirect) => !redirect.stale());
  }

  /** Whether a stored copy is allowed, and could ever be used. */
  get worthStoring(): boolean {
    const canRevalidate = Object.keys(this.conditionalHeaders()).length > 0;
    return this.policy.storable() && (this.fresh || canRevalidate);
  }

  cameThrough(resource: string): boolean {
    return this.resources.includes(resource);
  }

  /** Validators belong to one resource, and a redirect may now lead to another. */
  validates(url: URL): boolean {
    return url.href === this.head.url.href;
  }

  conditionalHeaders(): HttpHeaders {
    return this.policy.revalidationHeaders(REQUEST) as HttpHeaders;
  }

  /** RFC 9111 section 4.3.4: the headers of a 304 replace the stored ones. */
  renewedBy({ headers, redirects }: Download): Freshness {
    const merged = { ...this.head.headers, age: '0', date: new Date().toUTCString(), ...headers };
    return new Freshness({ ...this.head, headers: merged, redirects });
  }
}
