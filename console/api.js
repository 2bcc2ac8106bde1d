const TOKEN_KEY = 'mscmld-token';
const RETRY_MS = 2000;
// The server sends an update twice a second, so this long without one means a dead connection.
const SILENCE_MS = 10_000;

let token = '';

/**
 * Storage keeps the token across a reload. If the browser forbids storage, the user is asked again.
 */
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export function useToken(value) {
  token = value;
  withStorage((storage) => storage.setItem(TOKEN_KEY, value));
}

/** Moves a token from the address bar into storage. Returns whether a token is known. */
export function findToken() {
  const linked = new URLSearchParams(location.hash.slice(1).replaceAll('+', '%2B')).get('token');
  if (linked !== null) history.replaceState(null, '', location.pathname);
  useToken(linked ?? withStorage((storage) => storage.getItem(TOKEN_KEY)) ?? '');
  return token !== '';
}

class ApiError extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function request(path, options) {
  if (/[^ -~]/.test(token)) throw new ApiError(401, 'A token is plain ASCII');
  const headers = { authorization: `Bearer ${token}` };
  const response = await fetch(`api/${path}`, { ...options, headers });
  if (response.ok) return response;
  const { error = `HTTP ${response.status}` } = await response.json().catch(() => ({}));
  throw new ApiError(response.status, error);
}

/** EventSource can't send an Authorization header, so the stream is read here. */
async function readFrames(query, stopped, onFrame) {
  const attempt = new AbortController();
  const abort = () => attempt.abort();
  stopped.addEventListener('abort', abort, { signal: attempt.signal });
  let watchdog = setTimeout(abort, SILENCE_MS);
  try {
    const { body } = await request(`watch?${query}`, { signal: attempt.signal });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    let rest = '';
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      clearTimeout(watchdog);
      watchdog = setTimeout(abort, SILENCE_MS);
      const frames = (rest + read.value).split('\n\n');
      rest = frames.pop();
      if (frames.length > 0 && !stopped.aborted)
        onFrame(JSON.parse(frames.at(-1).slice('data:'.length)));
    }
  } finally {
    clearTimeout(watchdog);
    abort();
  }
}

/**
 * Streams updates from the server, reconnecting as needed, until `signal` aborts or the token is
 * refused.
 */
export async function watch(query, signal, { onFrame, onLost, onRefused }) {
  while (!signal.aborted) {
    const error = await readFrames(query, signal, onFrame).catch((failure) => failure);
    if (signal.aborted) return;
    if (error?.status === 401) return onRefused();
    onLost(error instanceof ApiError ? error.message : 'The connection to the server is lost');
    await new Promise((done) => setTimeout(done, RETRY_MS));
  }
}
