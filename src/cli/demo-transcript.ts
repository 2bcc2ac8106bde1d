import type { Caller, Element } from '../testing/caller.js';

const WIDTH = 8;

function xmlOf({ tag, children, ...attributes }: Element): string {
  const pairs = Object.entries(attributes).map(([name, value]) => ` ${name}="${String(value)}"`);
  const start = `<${tag}${pairs.join('')}`;
  return children.length > 0 ? `${start}>${children.map(xmlOf).join('')}</${tag}>` : `${start}/>`;
}

/** One line of the exchange: `->` goes to the server, and `<-` comes from it. */
export function show(name: string, arrow: '->' | '<-' | '', text: string): void {
  const indent = `\n${' '.repeat(WIDTH + 10)}`;
  console.log(`  ${name.padEnd(WIDTH)}${arrow.padEnd(3)}${text.replaceAll('\n', indent)}`);
}

export async function showResponse(name: string, caller: Caller, via: string): Promise<Element> {
  const response = await caller.nextResponse();
  show(name, '<-', `${via} ${xmlOf(response)}`);
  if (response.code !== '200') throw new Error(`The server refused: ${String(response.text)}`);
  return response;
}
