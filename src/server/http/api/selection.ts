import { Refusal } from '../../../support/errors.js';

const VIEWS = ['all', 'conferences', 'ivr', 'recent'] as const;
const DEFAULT_LIMIT = 50;
const HIGHEST_LIMIT = 200;

/** What an API client wants to see. */
export interface Selection {
  view: (typeof VIEWS)[number];
  /** In lower case. */
  search: string;
  offset: number;
  limit: number;
  /** The call whose ladder is open. */
  callId?: string;
}

function numberIn(query: URLSearchParams, name: string, fallback: number, highest: number): number {
  const text = query.get(name) ?? String(fallback);
  if (/^\d+$/.test(text) && Number(text) <= highest) return Number(text);
  throw new Refusal(400, `"${name}" must be a whole number from 0 to ${highest}`);
}

export function selectionIn(query: URLSearchParams): Selection {
  const view = VIEWS.find((each) => each === (query.get('view') ?? 'all'));
  if (!view) throw new Refusal(400, `"view" must be one of ${VIEWS.join(', ')}`);
  return {
    view,
    search: (query.get('search') ?? '').toLowerCase(),
    offset: numberIn(query, 'offset', 0, 1_000_000),
    limit: numberIn(query, 'limit', DEFAULT_LIMIT, HIGHEST_LIMIT),
    callId: query.get('callId') ?? undefined,
  };
}
