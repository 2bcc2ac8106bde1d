// Calls whose SIP is written by hand and whose media is an `RtpDevice`.
import { expect } from 'vitest';
import { amplitudeAt } from './audio.js';
import { portIn, RawCall } from './raw-call.js';
import { RtpDevice } from './rtp-device.js';
import { sleep } from './virtual-time.js';
import { virtualWorld } from './world.js';

export const [HOST_HZ, CALLER_HZ, STRAY_HZ] = [550, 900, 350];
/** A hum is sent at 6,000. */
export const [HEARD, UNHEARD] = [4000, 200];

export class DeviceCall {
  /** The room `a` has a humming host, and so has each of `otherRooms`. */
  static async open(settings = {}, otherRooms = []) {
    const call = new DeviceCall();
    call.world = await virtualWorld(settings);
    call.hosts = {};
    for (const room of ['a', ...otherRooms]) {
      call.hosts[room] = await call.world.dial(`conf=${room}`, { codecs: ['G722'] });
      call.hosts[room].phone.hum(HOST_HZ);
    }
    call.room = 'a';
    call.sip = await RawCall.open(call.world, 'conf=a');
    return call;
  }

  /** A device that the next offer or answer will name. */
  newDevice(options) {
    return (this.device = new RtpDevice(this.world, { hz: CALLER_HZ, ...options }));
  }

  /** A device that sends to the call's port, and that no SDP names. */
  stray(options) {
    return Object.assign(new RtpDevice(this.world, { hz: STRAY_HZ, ...options }), {
      to: this.port,
    });
  }

  /** Returns the answer. */
  async offer(body = this.device.sdp(), room = this.room) {
    this.room = room;
    return this.#settle(await this.sip.invite({ body, user: `conf=${room}` }));
  }

  /** An INVITE without SDP. `answerTo(offer)` gives the SDP of its ACK. Returns the offer. */
  async answer(answerTo, room = this.room) {
    this.room = room;
    const response = await this.sip.request('INVITE', { uri: `sip:conf=${room}@localhost` });
    return this.#settle(this.sip.acknowledge(response, answerTo(response.body)));
  }

  /** The amplitude of each of `hzs` in what the room's host hears next. */
  async roomHears(...hzs) {
    const pcm = await this.hosts[this.room].phone.listen(100);
    return hzs.map((hz) => amplitudeAt(pcm, hz, 16000));
  }

  async subscribe(report) {
    this.subscribed = true;
    const keys = `<subscribe><events><keypress report="${report}"/></events></subscribe>`;
    await this.sip.send(`<configure_leg>${keys}</configure_leg>`);
    await this.sip.nextResponse();
  }

  /** The keys that have been reported since the last call. */
  async keys() {
    await sleep(100);
    const keys = [];
    while (this.sip.peer.inbox.some(({ method }) => method === 'INFO')) {
      keys.push(/ digit="(.)"/.exec((await this.sip.accept('INFO')).body)[1]);
      await sleep(1);
    }
    return keys;
  }

  /** Audio flows both ways, a key arrives once, and nothing of `strays` does. */
  async expectFlow(strays = [], settleMs = 300) {
    await sleep(settleMs);
    const [caller, stray] = await this.roomHears(CALLER_HZ, STRAY_HZ);
    expect(caller, 'the caller in the room').toBeGreaterThan(HEARD);
    expect(stray, 'a stray in the room').toBeLessThan(UNHEARD);
    expect(this.device.level(HOST_HZ), 'the room at the caller').toBeGreaterThan(HEARD);
    await Promise.all([this.device.press('5'), ...strays.map((each) => each.press('9'))]);
    expect(await this.keys()).toEqual(['5']);
  }

  async #settle(response) {
    expect(response.status).toBe(200);
    this.device.to = this.port = portIn(response);
    if (!this.subscribed) await this.subscribe('standard');
    return response.body;
  }
}
