import { readDocument } from '../../media/fax/tiff/document.js';
import { Refusal } from '../../support/errors.js';
import type { Finding } from './finding.js';

/** Reads a TIFF as `<faxplay>` would. */
export function checkDocument(bytes: Buffer): Finding[] {
  try {
    const { length } = readDocument(bytes, 'The file');
    return [{ kind: 'ok', text: `TIFF for fax, ${length} ${length === 1 ? 'page' : 'pages'}` }];
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return [{ kind: 'error', text: error.message }];
  }
}
