// What a fax costs: two calls of one server are joined, and one faxes a page to the other.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeTiff } from '../dist/media/fax/tiff/write.js';
import { MSCML_TYPE } from '../dist/languages/mscml/write.js';
import { figure } from './format.js';
import { withRig } from './rig.js';
import { HOST } from './stamped-sockets.js';
import { MS_PER_CLOCK_TICK } from './subject.js';

const SDP_TYPE = 'application/sdp';
const WIDTH = 1728;
const PAGE_ROWS = 2287;
const MEDIA = {
  'G.711': (port) => `m=audio ${port} RTP/AVP 0`,
  'T.38': (port) => `m=image ${port} udptl t38`,
};

/** Lines of blots, about as dense as print. */
function page(rows) {
  const rowBytes = WIDTH / 8;
  const pixels = Uint8Array.from({ length: rows * rowBytes }, (_, at) => {
    const row = Math.floor(at / rowBytes);
    const blot = Math.imul((row >> 2) * rowBytes + (at % rowBytes), 0x9e3779b1) >>> 0;
    return row % 48 < 20 && blot % 97 < 35 ? 0x3c : 0;
  });
  const plain = { compression: 1, codingOptions: 0, photometric: 0, fillOrder: 1 };
  return {
    ...plain,
    width: WIDTH,
    rows,
    xDpi: 204,
    yDpi: 196,
    rowsPerStrip: rows,
    strips: [pixels],
  };
}

/** With that of the children which have ended. Only Linux tells it. */
function cpuMsOf(server) {
  const fields = readFileSync(`/proc/${server.child.pid}/stat`, 'latin1').split(') ').at(-1);
  const [user, system] = fields.split(' ').slice(13, 15).map(Number);
  return server.usage().cpuMs + (user + system) * MS_PER_CLOCK_TICK;
}

async function ask(sip, dialog, request) {
  const answered = new Promise((resolve) => (dialog.onInfo = resolve));
  const xml = `<MediaServerControl version="1.0"><request>${request}</request></MediaServerControl>`;
  await sip.request(dialog, 'INFO', MSCML_TYPE, xml);
  const [response] = /<response[^>]*>/.exec(await answered);
  if (!/faxcode="[59]"/.test(response)) throw new Error(`A fax got ${response}`);
}

async function costOver(carrier, { server, sip, generator }) {
  const describe = async (dialog, method, version, port) => {
    const head = `v=0\r\no=- 1 ${version} IN IP4 ${HOST}\r\ns=-\r\nc=IN IP4 ${HOST}\r\nt=0 0\r\n`;
    const answer = await sip.request(
      dialog,
      method,
      SDP_TYPE,
      `${head}${MEDIA[carrier](port)}\r\n`,
    );
    return Number(/^m=\w+ (\d+)/m.exec(answer)[1]);
  };
  const [sender, receiver] = [sip.createDialog('ivr'), sip.createDialog('ivr')];
  const senderPort = await describe(sender, 'INVITE', 1, generator.sinkPort);
  await describe(sender, 'UPDATE', 2, await describe(receiver, 'INVITE', 1, senderPort));
  const [startMs, startCpuMs] = [performance.now(), cpuMsOf(server)];
  await Promise.all([
    ask(sip, sender, '<faxplay prompturl="page.tif"/>'),
    ask(sip, receiver, '<faxrecord recurl="received.tif"/>'),
  ]);
  const cpuMs = (cpuMsOf(server) - startCpuMs) / 2;
  const seconds = (performance.now() - startMs) / 1000;
  await Promise.all([sip.hangUp(sender), sip.hangUp(receiver)]);
  return `${carrier}: ${figure(cpuMs)} ms of CPU in ${figure(seconds)} s`;
}

/** The mean of sending and receiving, for each carrier. */
export async function faxCosts({ directory, scale }) {
  writeFileSync(join(directory, 'page.tif'), writeTiff([page(Math.ceil(PAGE_ROWS * scale))]));
  const costs = [];
  for (const carrier of Object.keys(MEDIA)) {
    const flags = ['--t38', 'accept'];
    costs.push(await withRig({ directory }, { flags }, (rig) => costOver(carrier, rig)));
  }
  return costs.join('; ');
}
