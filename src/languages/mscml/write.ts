import type { MscmlNotification, MscmlResponse } from './responses.js';

export const MSCML_TYPE = 'application/mediaservercontrol+xml';

type Attributes = Record<string, string | number | undefined>;

// Tabs and line ends are escaped too, or a reader would turn them into spaces (XML 1.0, 3.3.3).
const ESCAPES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  '\t': '&#9;',
  '\n': '&#10;',
  '\r': '&#13;',
};
const UNSAFE = /[&<>"]|[^ -\ud7ff\ue000-\ufffd\u{10000}-\u{10ffff}]/gu;

/** A character that XML can't hold in any form becomes U+FFFD. */
function escape(text: string): string {
  return text.replace(UNSAFE, (character) => ESCAPES[character] ?? '\ufffd');
}

export function element(name: string, attributes: Attributes, children: string[] = []): string {
  let tag = `<${name}`;
  for (const [key, value] of Object.entries(attributes)) {
    if (value === undefined) continue;
    tag += ` ${key}="${typeof value === 'number' ? Math.round(value) : escape(value)}"`;
  }
  return children.length === 0 ? `${tag}/>` : `${tag}>${children.join('')}</${name}>`;
}

export function document(content: string): string {
  const root = element('MediaServerControl', { version: '1.0' }, [content]);
  return `<?xml version="1.0" encoding="utf-8"?>\r\n${root}\r\n`;
}

export function writeResponse(response: MscmlResponse): string {
  const { errorInfo, team } = response;
  const children: string[] = [];
  if (errorInfo) {
    const { code, text, context } = errorInfo;
    children.push(element('error_info', { code, text, context }));
  }
  if (team) {
    const teammates = team.teammates.map((id) => element('teammate', { id }));
    children.push(element('team', { id: team.id, numteam: teammates.length }, teammates));
  }
  const attributes = {
    request: response.request,
    id: response.id,
    code: response.code,
    text: response.text,
    reason: response.reason,
    digits: response.digits,
    name: response.name,
    playduration: response.playDurationMs,
    playoffset: response.playOffsetMs,
    reclength: response.recordedBytes,
    recduration: response.recordedMs,
    faxcode: response.faxCode,
    pages_sent: response.pagesSent,
    pages_recv: response.pagesReceived,
  };
  return document(element('response', attributes, children));
}

function eventElement(event: MscmlNotification): string {
  switch (event.type) {
    case 'conference': {
      const talkers = event.activeCallIds.map((callid) => element('talker', { callid }));
      const attributes = { uniqueid: event.conferenceId, numtalkers: event.talkerCount };
      return element('conference', attributes, [element('activetalkers', {}, talkers)]);
    }
    case 'keypress': {
      const { digit, length, method, interDigitMs, status } = event;
      return element('keypress', { digit, length, method, interdigittime: interDigitMs }, [
        element('status', { command: status.command, duration: status.durationMs }),
      ]);
    }
    case 'signal':
      return element('signal', { type: event.signal });
  }
}

export function writeNotification(notification: MscmlNotification): string {
  return document(element('notification', {}, [eventElement(notification)]));
}
