import type { ServerContext } from '../server-context.js';

export interface DeleteRecording {
  action: 'delete';
  sourceUrl: string;
}

/** An upload, after which the file is deleted. */
export interface MoveRecording {
  action: 'move';
  sourceUrl: string;
  destinationUrl: string;
  method: 'post' | 'put';
  /** The form field. Always there with `post`. */
  fieldName?: string;
  mimeType?: string;
  timeoutMs: number;
}

/** It needs no call, so it can run beside an operation and outlive a hang-up. Rejects with a `ContentError`. */
export function manageRecording(
  request: DeleteRecording | MoveRecording,
  { recordings, http }: ServerContext,
): Promise<void> {
  if (request.action === 'delete') return recordings.remove(request.sourceUrl);
  const { sourceUrl, destinationUrl: url, method, mimeType, fieldName, timeoutMs } = request;
  return recordings.move(sourceUrl, (path) =>
    http.upload({ path, url, method, mimeType, fieldName, timeoutMs }),
  );
}
