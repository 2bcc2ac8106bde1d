import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CODECS } from '../dist/media/codecs/codec.js';
import { legsThatFit } from '../dist/media/engine/descriptors.js';
import { MSCML_TYPE } from '../dist/languages/mscml/write.js';
import { SrtpSession } from '../dist/media/rtp/srtp/srtp-session.js';
import { SUITES } from '../dist/media/rtp/srtp/suites.js';
import { TRANSACTION_TIMEOUT_MS } from '../dist/sip/limits.js';
import { newKey, readCryptoLine } from '../dist/sip/sdp/crypto-lines.js';
import { SHORT_PROMPT } from './audio.js';
import { Generator } from './generator.js';
import { SipClient } from './sip.js';
import { HOST } from './stamped-sockets.js';
import { Subject } from './subject.js';

export const ROOM_SIZE = 10;
const TALKERS_PER_ROOM = 2;
// Legs join in batches, and a batch waits for the last one's answers, so a slow server isn't flooded.
const BATCH_LEGS = 10;
const BATCH_MS = 40;
const BANNER = /SIP +\S+:(\d+)[^]*threads? \((\w+)\)/;

// Node has already raised its soft limit as far as it may, and children do the same.
const descriptorLimit = Number(process.report.getReport().userLimits?.open_files.soft);

function offer(codec, port, rtcpPort, key) {
  const { payloadType, clockRate } = CODECS[codec];
  return (
    `v=0\r\no=- 1 1 IN IP4 ${HOST}\r\ns=-\r\nc=IN IP4 ${HOST}\r\nt=0 0\r\n` +
    `m=audio ${port} RTP/${key ? 'SAVP' : 'AVP'} ${payloadType} 101\r\n` +
    (key ? `a=crypto:1 ${key.suite} inline:${key.secret}\r\n` : '') +
    `a=rtpmap:${payloadType} ${codec}/${clockRate}${codec === 'opus' ? '/2' : ''}\r\n` +
    `a=rtpmap:101 telephone-event/${clockRate}\r\na=rtcp:${rtcpPort}\r\na=ptime:20\r\n`
  );
}

export const talksAt = (index, roomSize) => index % roomSize < TALKERS_PER_ROOM;

/** A fresh server with callers around it. */
class Rig {
  plays = 0;

  constructor(server, rtpIo, generator, sip, srtp, recordDir) {
    Object.assign(this, { server, rtpIo, generator, sip, srtp, recordDir });
  }

  /**
   * Resolves to the server's RTP `port`, any `srtp`, and the `videoPort` for any `video` lines of SDP.
   * With no `port`, nobody listens to the call.
   */
  async invite(dialog, port = this.generator.sinkPort, video = '') {
    const ours = this.srtp && newKey(SUITES[0]);
    const sdp = offer(this.generator.codec, port, this.generator.sinkPort, ours) + video;
    const answer = await this.sip.request(dialog, 'INVITE', 'application/sdp', sdp);
    const theirs = ours && readCryptoLine(/a=crypto:(.*)/.exec(answer)[1]).key;
    return {
      port: Number(/m=audio (\d+)/.exec(answer)[1]),
      videoPort: video && Number(/m=video (\d+)/.exec(answer)[1]),
      srtp: ours && new SrtpSession({ ours, theirs }),
    };
  }

  addLeg(dialog, options = {}) {
    return this.generator.addLeg((port) => this.invite(dialog, port), options);
  }

  /** Calls `add(index)` until `legs` are up. */
  async growTo(legs, add) {
    if (legs > legsThatFit(descriptorLimit)) {
      throw new Error(`${legs} legs need "ulimit -n ${3 * legs + 128}"; it is ${descriptorLimit}`);
    }
    for (let first = this.generator.legs.length; first < legs; first += BATCH_LEGS) {
      const length = Math.min(BATCH_LEGS, legs - first);
      await Promise.all([sleep(BATCH_MS), ...Array.from({ length }, (_, i) => add(first + i))]);
    }
  }

  fillRooms(legs, roomSize = ROOM_SIZE) {
    return this.growTo(legs, (index) => {
      const dialog = this.sip.createDialog(`conf=room${Math.floor(index / roomSize)}`);
      return this.addLeg(dialog, { talks: talksAt(index, roomSize) });
    });
  }

  /** Sends the MSCML request `xml`, and resolves when its INFO is accepted. */
  request(dialog, xml) {
    const root = `<MediaServerControl version="1.0"><request>${xml}</request></MediaServerControl>`;
    return this.sip.request(dialog, 'INFO', MSCML_TYPE, `<?xml version="1.0"?>${root}`);
  }

  /** Resolves when the server reports that the short prompt has played to its end. */
  async play(dialog) {
    let timer;
    const reported = new Promise((resolve, reject) => {
      dialog.onInfo = resolve;
      const giveUp = () => reject(new Error('<play> got no response'));
      timer = setTimeout(giveUp, TRANSACTION_TIMEOUT_MS).unref();
    });
    // No two bodies are the same, even without their ids, so the server must parse each one.
    const id = ++this.plays;
    const prompt = `<prompt duration="${1000 + id}ms"><audio url="${SHORT_PROMPT}"/></prompt>`;
    const accepted = this.request(dialog, `<play id="${id}">${prompt}</play>`);
    const [info] = await Promise.all([reported, accepted]).finally(() => clearTimeout(timer));
    if (!info.includes('code="200"') || !/playduration="[1-9]/.test(info)) {
      throw new Error(`<play> got ${/<response[^>]*>/.exec(info)}`);
    }
  }
}

/** Runs `work` on a rig, and takes the rig down whatever happens. */
export async function withRig({ directory }, { codec = 'PCMU', flags = [], srtp }, work) {
  const args = ['serve', '--sip-port', '0', '--http-port', '0', '--media-dir', directory, ...flags];
  const generator = await Generator.open(codec);
  const server = new Subject('../dist/cli/main.js', args, { cwd: directory });
  let sip;
  try {
    const [, port, rtpIo] = await server.waitForOutput(BANNER);
    sip = await SipClient.open(Number(port));
    const rig = new Rig(server, rtpIo, generator, sip, srtp, join(directory, 'recordings'));
    return await server.whileAlive(work(rig));
  } finally {
    await server.stop();
    sip?.close();
    generator.close();
  }
}
