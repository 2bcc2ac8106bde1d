import CachePolicy from 'http-cache-semantics';
import type { Download, Headers, HttpAnswer } from './client.js';
import { resourceOf } from './urls.js';

// Every request for one cache entry is the same, credentials included, so the cache is private.
const REQUEST = { headers: {} };
// With no guessing at lifetimes, a prompt that is replaced on a plain web server is heard at once.
const OPTIONS = { shared: false, cacheHeuristic: 0 };

function policyOf({ status, headers }: HttpAnswer): CachePolicy {
  // Directives ignore case (RFC 9111 section 5.2), but the library knows only lower case.
  const directives = headers['cache-control']?.toLowerCase();
  const response = { status, headers: { ...headers, 'cache-control': directives } };
  return new CachePolicy(REQUEST, response, OPTIONS);
}

/** What RFC 9111 lets us do with a response and the redirects that led to it. */
export class Freshness {
  private readonly answer: HttpAnswer;
  private readonly policy: CachePolicy;
  private readonly redirects: CachePolicy[];
  private readonly resources: string[];

  constructor({ url, status, headers, redirects }: Omit<Download, 'chunks'>) {
    this.answer = { url, status, headers };
    this.policy = policyOf(this.answer);
    this.redirects = redirects.map(policyOf);
    this.resources = [...redirects, this.answer].map((each) => resourceOf(each.url));
  }

  get fresh(): boolean {
    return !this.policy.stale() && this.redirects.every((redirect) => !redirect.stale());
  }

  /** Whether a stored copy is allowed, and could ever be used. */
  get worthStoring(): boolean {
    const { etag, 'last-modified': modified } = this.answer.headers;
    return this.policy.storable() && (this.fresh || Boolean(etag ?? modified));
  }

  cameThrough(resource: string): boolean {
    return this.resources.includes(resource);
  }

  /** Validators belong to one resource, and a redirect may now lead to another. */
  validates(url: URL): boolean {
    return url.href === this.answer.url.href;
  }

  conditionalHeaders(): Headers {
    return this.policy.revalidationHeaders(REQUEST) as Headers;
  }

  /** RFC 9111 section 4.3.4: the headers of a 304 replace the stored ones. */
  renewedBy({ headers, redirects }: Download): Freshness {
    const merged = { ...this.answer.headers, age: '0', ...headers };
    return new Freshness({ ...this.answer, headers: merged, redirects });
  }
}
