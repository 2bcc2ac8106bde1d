// The public `Call` and `Conference` objects for a bridge. Their methods are closures, so they can
// be passed around unbound.
import type { Body } from '../../sip/types.js';
import type { Bridge } from './bridge.js';
import { publicPromise } from './error-handling.js';
import * as read from './read-message.js';
import type { Stoppable } from './requests.js';
import { textOf } from './sdp.js';
import type { Call, Conference, Destination, Leg } from './types.js';
import { videoOf } from './video.js';
import * as write from './write-request.js';
import { attributesOf, requestBody } from './xml-node.js';

/** How to reach a destination. A server takes MSCML in an INVITE only for a conference. */
export interface InviteTarget {
  user: string;
  inInvite: Body[];
  afterwards?: write.Request;
}

export function conferenceUser(id: string): string {
  return `conf=${encodeURIComponent(id)}`;
}

export function inviteTargetOf(destination: Destination, legId: string): InviteTarget {
  attributesOf(destination, { conference: null, leg: null });
  const { conference, leg } = destination;
  const request = write.configureLeg(legId, leg ?? {});
  if (conference === undefined) return { user: 'ivr', inInvite: [], afterwards: leg && request };
  return { user: conferenceUser(conference), inInvite: [requestBody(request)] };
}

/** The failure that a 2xx to an INVITE reports, if any. */
export function failureIn(bodies: Body[]): Error | undefined {
  return read.messagesIn(bodies).map(read.failureOf).find(Boolean);
}

function legOf(bridge: Bridge): Omit<Leg, 'active'> {
  const { mscml } = bridge;
  return {
    callId: bridge.server.session!.callId,
    ended: bridge.ended,
    play: (prompt, options: Stoppable = {}) =>
      publicPromise(() => {
        attributesOf(options, { signal: null });
        return mscml.run(write.play(prompt), options.signal).then(read.playResult);
      }),
    playRecord: (options) =>
      publicPromise(() =>
        mscml.run(write.playRecord(options), options.signal).then(read.recordResult),
      ),
    stop: () => publicPromise(async () => void (await mscml.ask(write.stop()))),
    manageContent: (options) =>
      publicPromise(async () => void (await mscml.ask(write.manageContent(options)))),
    hangUp: () => bridge.hangUp('application'),
  };
}

export function callOf(bridge: Bridge, id: string, uriOf: (user: string) => string): Call {
  const { mscml } = bridge;
  const fax =
    (name: 'faxplay' | 'faxrecord'): Call['faxPlay'] =>
    (options) =>
      publicPromise(() => mscml.run(write.fax(name, options), options.signal).then(read.faxResult));
  return {
    ...legOf(bridge),
    id,
    get active() {
      return bridge.active;
    },
    get sdp() {
      return textOf(bridge.server.sdp);
    },
    get video() {
      return videoOf(bridge);
    },
    playCollect: (options = {}) =>
      publicPromise(() =>
        mscml.run(write.playCollect(options), options.signal).then(read.collectResult),
      ),
    faxPlay: fax('faxplay'),
    faxRecord: fax('faxrecord'),
    configureLeg: (settings) =>
      publicPromise(() => mscml.ask(write.configureLeg(id, settings)).then(read.legResult)),
    moveTo: (destination) =>
      publicPromise(async () => {
        const { user, inInvite, afterwards } = inviteTargetOf(destination, id);
        const failure = failureIn((await bridge.move(uriOf(user), inInvite)).bodies);
        if (failure) throw failure;
        if (afterwards) await mscml.ask(afterwards);
      }),
    on: (name, listener) => mscml.on(name, listener),
  };
}

export function conferenceOf(bridge: Bridge, id: string): Conference {
  const { mscml } = bridge;
  return {
    ...legOf(bridge),
    id,
    get active() {
      return bridge.active;
    },
    configure: (settings) =>
      publicPromise(async () => void (await mscml.ask(write.configureConference(settings)))),
    on: (name, listener) => mscml.on(name, listener),
  };
}
