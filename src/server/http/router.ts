import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '../../support/errors.js';
import type { Log } from '../../support/log.js';
import { type Handler, SAFETY_HEADERS, sendJson } from './respond.js';
import { bearsToken } from './token.js';

export interface RouteRequest {
  request: IncomingMessage;
  response: ServerResponse;
  query: URLSearchParams;
  /** The value of the path's `{id}`. */
  id: string;
}

export interface HttpRoute {
  method: 'GET' | 'POST';
  /** As in OpenAPI, with at most one `{id}`. Those under `/api/` need the token. */
  path: string;
  answer(routed: RouteRequest): void | Promise<void>;
}

function idIn(segments: string[], path: string): string | undefined {
  const wanted = path.split('/');
  if (wanted.length !== segments.length) return undefined;
  if (wanted.some((each, at) => each !== '{id}' && each !== segments[at])) return undefined;
  try {
    return decodeURIComponent(segments[wanted.indexOf('{id}')] ?? '');
  } catch {
    throw new Refusal(400, 'The path has a bad percent escape');
  }
}

function hasBody({ headers }: IncomingMessage): boolean {
  return Number(headers['content-length']) > 0 || 'transfer-encoding' in headers;
}

/** A `Refusal` from a route becomes its HTTP status, with the cause in JSON. */
export function routerOf(routes: HttpRoute[], token: string, log: Log): Handler {
  const dispatch: Handler = (request, response) => {
    const [path, ...rest] = (request.url ?? '').split('?');
    if (hasBody(request)) response.setHeader('connection', 'close');
    if (path.startsWith('/api/') && !bearsToken(request.headers.authorization, token)) {
      response.setHeader('www-authenticate', 'Bearer realm="mscmld"');
      throw new Refusal(401, 'Send the admin token as "Authorization: Bearer TOKEN"');
    }
    if (hasBody(request)) throw new Refusal(413, 'No request takes a body');
    const segments = path.split('/');
    for (const route of routes) {
      const id = idIn(segments, route.path);
      if (id === undefined) continue;
      const allowed = path.startsWith('/api/') ? [route.method] : [route.method, 'HEAD'];
      if (allowed.includes(request.method ?? '')) {
        return route.answer({ request, response, id, query: new URLSearchParams(rest.join('?')) });
      }
      response.setHeader('allow', allowed.join(', '));
      throw new Refusal(405, `This path takes ${route.method}`);
    }
    throw new Refusal(404, 'There is no such path; /openapi.json lists them');
  };

  return async (request, response) => {
    for (const [name, value] of SAFETY_HEADERS) response.setHeader(name, value);
    try {
      await dispatch(request, response);
    } catch (err) {
      const refused = err instanceof Refusal;
      if (!refused) log.error({ err }, 'An HTTP request was mishandled');
      if (response.headersSent) response.destroy();
      else if (refused) sendJson(response, err.code, { error: err.message });
      else sendJson(response, 500, { error: 'The server failed; its log has the cause' });
    }
  };
}
