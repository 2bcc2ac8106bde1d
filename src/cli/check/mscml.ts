import { english } from '../../content/prompts/voice/english.js';
import { phraseFor } from '../../content/prompts/voice/variable.js';
import { excerpt } from '../../languages/mscml/fault.js';
import { readRequest } from '../../languages/mscml/read.js';
import type { MscmlRequest } from '../../languages/mscml/requests.js';
import { readXml, type XmlElement } from '../../languages/mscml/xml.js';
import { Refusal } from '../../support/errors.js';
import { documentOf, isBareRequest, xmlText } from '../mscml-text.js';
import type { Finding } from './finding.js';

const hasEveryWord = (): boolean => true;

function everyElement(element: XmlElement): XmlElement[] {
  return [element, ...element.children.flatMap(everyElement)];
}

function ignoredAttributes(elements: XmlElement[], ignored: string[]): Finding[] {
  return elements.flatMap(({ name, attributes, line }) =>
    Object.keys(attributes)
      .map((key) => excerpt(key))
      .filter((key) => ignored.includes(`${name}@${key}`))
      .map((key): Finding => {
        return { kind: 'warning', line, text: `<${name}> has no attribute ${key}; it is ignored` };
      }),
  );
}

/** Checks in English only, since the valid values are the same in every language. */
function impossibleVariables(elements: XmlElement[], request: MscmlRequest): Finding[] {
  const lines = elements.filter(({ name }) => name === 'variable').map(({ line }) => line);
  const items = ('prompt' in request && request.prompt?.items) || [];
  return items
    .filter((item) => item.kind === 'variable')
    .flatMap((variable, index): Finding[] => {
      try {
        phraseFor(variable, english(hasEveryWord), hasEveryWord);
        return [];
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        return [{ kind: 'error', line: lines[index], text: error.message }];
      }
    });
}

export function checkMscml(bytes: Buffer): Finding[] {
  const text = xmlText(bytes);
  if (text.trim() === '') return [{ kind: 'error', text: 'The file is empty' }];
  const bare = isBareRequest(text);
  const body = bare ? Buffer.from(documentOf(text)) : bytes;
  const reading = readRequest(body);
  if (reading.kind !== 'request')
    return [{ kind: 'error', line: reading.line, text: reading.text }];
  const elements = everyElement(readXml(body));
  const { request, ignored } = reading;
  const findings = [
    ...ignoredAttributes(elements, ignored),
    ...impossibleVariables(elements, request),
  ].sort((one, other) => (one.line ?? 0) - (other.line ?? 0));
  const note = bare ? ', without the <MediaServerControl> that "mscmld call" adds' : '';
  return [...findings, { kind: 'ok', text: `MSCML <${request.type}>${note}` }];
}
