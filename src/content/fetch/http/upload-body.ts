import { randomUUID } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { basename } from 'node:path';
import { Readable } from 'node:stream';
import { ContentError } from '../../content-error.js';
import { mimeTypeOf } from '../../media-types.js';

export interface Upload {
  path: string;
  url: string;
  method: 'put' | 'post';
  /** By default, inferred from the extension of `path`. */
  mimeType?: string;
  /** The form field of a POST; "file" by default. */
  fieldName?: string;
  /** The file name in a POST; that of `path` by default. */
  fileName?: string;
  /** For the whole transfer; the client's own by default. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

export interface UploadBody {
  headers: Record<string, string>;
  /** Starts from the beginning each time, as a redirect needs. */
  stream: () => Readable;
}

const CHUNK_BYTES = 65536;
const MIME_TYPE = /^[\w!#$&^.+-]+\/[\w!#$&^.+-]+( *;[ -~]*)?$/;

/** Escapes as browsers do (RFC 7578 section 2), so that text can't end the parameter or line. */
function quoted(text: string): string {
  return `"${text.replace(/["\\\p{Cc}]/gu, encodeURIComponent)}"`;
}

/** The file as it is for a PUT, or inside multipart/form-data for a POST. */
export function uploadBody(upload: Upload, file: FileHandle, fileBytes: number): UploadBody {
  const mimeType = upload.mimeType?.trim() || mimeTypeOf(upload.path) || 'application/octet-stream';
  if (!MIME_TYPE.test(mimeType)) {
    throw new ContentError(400, `${JSON.stringify(mimeType)} is not a MIME type`, upload.url);
  }
  let [contentType, head, tail] = [mimeType, '', ''];
  if (upload.method === 'post') {
    const boundary = randomUUID();
    const field = quoted(upload.fieldName ?? 'file');
    const name = quoted(upload.fileName ?? basename(upload.path));
    contentType = `multipart/form-data; boundary=${boundary}`;
    head =
      `--${boundary}\r\nContent-Disposition: form-data; name=${field}; filename=${name}\r\n` +
      `Content-Type: ${mimeType}\r\n\r\n`;
    tail = `\r\n--${boundary}--\r\n`;
  }

  async function* chunks(): AsyncGenerator<Buffer> {
    if (head) yield Buffer.from(head);
    for (let at = 0; at < fileBytes;) {
      const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, fileBytes - at));
      const { bytesRead } = await file.read(buffer, 0, buffer.length, at);
      if (bytesRead === 0) throw new Error('the file shrank while it was being sent');
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
    if (tail) yield Buffer.from(tail);
  }

  const length = Buffer.byteLength(head + tail) + fileBytes;
  return {
    headers: { 'content-type': contentType, 'content-length': String(length) },
    stream: () => Readable.from(chunks(), { objectMode: false }),
  };
}
