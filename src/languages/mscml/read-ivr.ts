// RFC 5022 6.3 to 6.5, 8 and 9.
import type { Encoding } from '../../content/prompts/library.js';
import type { OpeningPrompt } from '../../operations/play/prompt.js';
import { KEYS } from '../../support/keys.js';
import { Fault } from './fault.js';
import { readPrompt } from './read-prompt.js';
import { readRules, refuseSharedKey } from './read-rules.js';
import type {
  FaxPlayOrRecordRequest,
  ManageContentRequest,
  PlayCollectRequest,
  PlayRecordRequest,
  PlayRequest,
} from './requests.js';
import { wrongValue } from './validate.js';
import { flagOf, keyOf, millisecondsOf, requiredUrl, schemeOf, trimmedOf } from './values.js';
import type { XmlElement } from './xml.js';

/** It goes into an HTTP header. */
const MIME_TYPE = /^[\w.+-]+\/[\w.+-]+( *;[ -~]*)?$/;

function readOpeningPrompt(element: XmlElement): OpeningPrompt {
  const barge = flagOf(element.attributes.barge) ?? true;
  const clearDigits = !barge || (flagOf(element.attributes.cleardigits) ?? false);
  return { prompt: readPrompt(element), barge, clearDigits };
}

export function readPlay(element: XmlElement): PlayRequest {
  const prompt = readPrompt(element);
  if (prompt) return { type: 'play', prompt };
  throw new Fault(
    '<play> needs a prompturl, or a <prompt> with <audio> or <variable>',
    element.line,
  );
}

export function readPlayCollect(element: XmlElement): PlayCollectRequest {
  const { attributes } = element;
  refuseSharedKey(element, 'ffkey', 'rwkey');
  return {
    type: 'playcollect',
    ...readOpeningPrompt(element),
    rules: readRules(element),
    forwardKey: keyOf(attributes.ffkey),
    rewindKey: keyOf(attributes.rwkey),
    skipMs: millisecondsOf(attributes.skipinterval) ?? 6000,
    maskDigits: flagOf(attributes.maskdigits) ?? false,
  };
}

export function readPlayRecord(element: XmlElement): PlayRecordRequest {
  const { attributes } = element;
  return {
    type: 'playrecord',
    ...readOpeningPrompt(element),
    escapeKey: keyOf(attributes.escapekey ?? '*'),
    recordUrl: requiredUrl(element, 'recurl'),
    encoding: (attributes.recencoding ?? 'ulaw') as Encoding,
    mode: attributes.mode === 'append' ? 'append' : 'overwrite',
    durationMs: millisecondsOf(attributes.duration) ?? Infinity,
    beep: flagOf(attributes.beep) ?? true,
    initialSilenceMs: millisecondsOf(attributes.initsilence) ?? 3000,
    endSilenceMs: millisecondsOf(attributes.endsilence) ?? 4000,
    stopKeys: attributes.recstopmask?.toUpperCase() ?? KEYS,
  };
}

export function readManageContent(element: XmlElement): ManageContentRequest {
  const { attributes } = element;
  const type = 'managecontent';
  const sourceUrl = requiredUrl(element, 'src');
  if ((schemeOf(sourceUrl) ?? 'file') !== 'file') throw wrongScheme(element, 'src', 'a file:');
  if (attributes.action === 'delete') return { type, action: 'delete', sourceUrl };

  const destinationUrl = requiredUrl(element, 'dest');
  if (!/^https?:/i.test(destinationUrl)) throw wrongScheme(element, 'dest', 'an http: or https:');
  const method = attributes.httpmethod === 'put' ? 'put' : 'post';
  const fieldName = attributes.name || undefined;
  if (method === 'post' && !fieldName) {
    throw new Fault(`<${type}> needs the attribute name, unless httpmethod is put`, element.line);
  }
  const mimeType = trimmedOf(attributes.mimetype);
  if (mimeType && !MIME_TYPE.test(mimeType)) {
    throw wrongValue(element, 'mimetype', 'a type such as audio/x-wav');
  }
  const timeoutMs = millisecondsOf(attributes.fetchtimeout) ?? 10_000;
  if (timeoutMs === 0) throw wrongValue(element, 'fetchtimeout', 'at least 1ms');
  return {
    type,
    action: 'move',
    sourceUrl,
    destinationUrl,
    method,
    fieldName,
    mimeType,
    timeoutMs,
  };
}

/** The URL isn't quoted: it may hold a password, and the message may be logged. */
function wrongScheme({ name, line }: XmlElement, attribute: string, allowed: string): Fault {
  return new Fault(`<${name}> ${attribute} must be ${allowed} URL`, line);
}

export function readFax(element: XmlElement): FaxPlayOrRecordRequest {
  const { attributes } = element;
  const type = element.name as FaxPlayOrRecordRequest['type'];
  const prompt = readPrompt(element);
  const recordUrl = trimmedOf(attributes.recurl);
  if (!prompt && !recordUrl) {
    throw new Fault(`<${type}> needs a recurl, a prompturl or a <prompt>`, element.line);
  }
  return {
    type,
    sendUrls: prompt?.items.flatMap((item) => (item.kind === 'audio' ? [item.url] : [])) ?? [],
    stopOnError: prompt?.stopOnError ?? false,
    recordUrl,
    localId: attributes.lclid ?? '',
    remoteId: trimmedOf(attributes.rmtid),
  };
}
