import { STATUS_CODES } from 'node:http';
import { messageOf, systemCodeOf } from '../../../support/errors.js';
import { ContentError, ContentForbidden, OriginRefusal } from '../../content-error.js';
import { HostRefused } from './connector.js';

export function statusFailure(status: number, url: string): ContentError {
  return new OriginRefusal(status, STATUS_CODES[status] ?? 'Unknown Status', url);
}

export function timeoutFailure(url: string, timeoutMs?: number): ContentError {
  const after = timeoutMs === undefined ? '' : ` after ${timeoutMs} ms`;
  return new ContentError(504, `${url} timed out${after}`, url);
}

/** Whether the other side closed or reset the connection. */
export function isConnectionClosed(error: unknown): boolean {
  return ['UND_ERR_SOCKET', 'ECONNRESET', 'EPIPE'].includes(systemCodeOf(error) ?? '');
}

/** Explains whatever went wrong in a transfer. */
export function transferFailure(error: unknown, url: string): ContentError {
  if (error instanceof ContentError) return error;
  if (error instanceof HostRefused) return new ContentForbidden(error.message, url);
  const code = systemCodeOf(error);
  if (code === 'UND_ERR_CONNECT_TIMEOUT' || code === 'ETIMEDOUT') return timeoutFailure(url);
  // When every address of a host fails, Node's error has a code but no message.
  const cause = messageOf(error).trim() || code;
  return new ContentError(502, `The connection to ${url} failed: ${cause}`, url);
}
