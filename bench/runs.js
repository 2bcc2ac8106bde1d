import { setTimeout as sleep } from 'node:timers/promises';
import { BIG_PROMPT, SPEECH_PROMPT, writeBigPrompt } from './audio.js';
import { Generator } from './generator.js';
import { wavRecordings } from './recordings.js';
import { ROOM_SIZE, talksAt, withRig } from './rig.js';
import { placeCalls, timePrompts } from './signalling.js';
import { Subject } from './subject.js';
import { videoRecordings, videoRooms } from './video.js';

export const LADDER = [300, 1000, 2000, 3000, 4000, 5000];
// The ladder goes on past this only while loads are held.
const ALWAYS_CLIMB_TO = 3000;
const WARM_UP_SECONDS = 3;
const BIG_PROMPT_SECONDS = 300;
const BURST_CALLS = 500;
const BURST_CALLS_PER_SECOND = 1000;
const PROMPTED_LEGS = 10;

/** The measurements. Sizes are given at full scale, and a run that rows share is made once. */
export class Runs {
  /** Every load measured, in order. */
  loads = [];
  /** How the runs were made, as far as they have found out. */
  method = {};
  shared = new Map();

  /** `options`: directory, scale, seconds, callSeconds, rungs (of the ladder) and progress. */
  constructor(options) {
    this.options = options;
  }

  legs(fullScale) {
    return ROOM_SIZE * Math.max(1, Math.round((fullScale * this.options.scale) / ROOM_SIZE));
  }

  scaled(fullScale) {
    return Math.ceil(fullScale * this.options.scale);
  }

  baseline() {
    return this.once('baseline', async () => {
      this.options.progress('Baseline: setting up');
      const generator = await Generator.open('PCMU');
      const subject = new Subject('./baseline.js', [], { ipc: true });
      const connect = async (port) => {
        subject.child.send(port);
        return { port: await subject.nextMessage() };
      };
      try {
        this.method.baselineIo = await subject.nextMessage();
        // The child reads one message in each tick, which paces this.
        for (let index = 0; index < this.legs(1000); index++) {
          await generator.addLeg(connect, { talks: talksAt(index, ROOM_SIZE) });
        }
        const load = await subject.whileAlive(this.measure('Baseline', generator, subject));
        return Object.assign(load, { silent: true });
      } finally {
        await subject.stop();
        generator.close();
      }
    });
  }

  /** One server under a growing load. Maps each rung reached to its load, or to an Error. */
  ladder() {
    return this.once('ladder', async () => {
      const results = new Map();
      let rung = this.options.rungs[0];
      await this.withRig('Rooms of 10', {}, async (rig, measure) => {
        for (rung of this.options.rungs) {
          await rig.fillRooms(this.legs(rung));
          const load = await measure();
          results.set(rung, load);
          if (rung >= ALWAYS_CLIMB_TO && !load.held) break;
        }
      }).catch((error) => results.set(rung, error));
      return results;
    });
  }

  async rung(legs) {
    const results = await this.ladder();
    const result = results.get(legs) ?? [...results.values()].at(-1);
    if (result instanceof Error) throw result;
    return result;
  }

  /** `settings`: the callers' codec, the server's flags, and the roomSize. */
  rooms(name, legs, settings) {
    return this.withRig(name, settings, async (rig, measure) => {
      await rig.fillRooms(this.legs(legs), settings.roomSize);
      return measure();
    });
  }

  /** Apart from the ladder, so that it is measured close in time to the loads compared with it. */
  plainRooms() {
    return this.once('plain', () => this.rooms('G.711', 1000, {}));
  }

  /** Measures `legs`, and then on the same server `moreLegs`, which gives a load or an Error. */
  roomsThenMore(name, [legs, moreLegs], settings) {
    return this.withRig(name, settings, async (rig, measure) => {
      const measureAt = (size) => rig.fillRooms(this.legs(size), settings.roomSize).then(measure);
      return [await measureAt(legs), await measureAt(moreLegs).catch((error) => error)];
    });
  }

  announcements(name, legs, codec) {
    return this.withRig(name, { codec }, async (rig, measure) => {
      const parameters = `;play=${SPEECH_PROMPT};repeat=forever`;
      await rig.growTo(this.legs(legs), () => rig.addLeg(rig.sip.createDialog('annc', parameters)));
      return measure();
    });
  }

  videoRooms(name, legs, roomSize = ROOM_SIZE) {
    const sizes = { legs: this.legs(legs), roomSize, seconds: this.options.seconds };
    this.method.video = true;
    return this.withRig(name, {}, (rig, measure) => videoRooms(rig, measure, sizes));
  }

  videoRecordings(legs) {
    this.method.video = true;
    return this.withRig('Video recordings', {}, (rig, measure) =>
      videoRecordings(rig, measure, this.legs(legs)),
    );
  }

  wavRecordings(legs) {
    return this.withRig('WAV recordings', {}, (rig, measure) =>
      wavRecordings(rig, measure, this.legs(legs)),
    );
  }

  /** On a server that has just started. */
  callRate(fullScale, seconds) {
    const perSecond = this.scaled(fullScale);
    return this.withRig('Call rate', {}, async (rig) => {
      this.options.progress(`Call rate: ${perSecond} calls a second for ${seconds} s`);
      return placeCalls(rig, Math.ceil(perSecond * seconds), perSecond);
    });
  }

  firstAudio() {
    return this.withRig('First audio', {}, async (rig) => {
      await rig.fillRooms(this.legs(1000));
      await this.warmUp();
      this.options.progress('First audio: timing prompts');
      return timePrompts(rig, PROMPTED_LEGS, this.options.seconds);
    });
  }

  disturbed() {
    const promptBytes = writeBigPrompt(this.options.directory, this.scaled(BIG_PROMPT_SECONDS));
    return this.withRig('Disturbed', {}, async (rig, measure) => {
      await rig.fillRooms(this.legs(1000));
      let burst;
      const load = await measure(async () => {
        // An announcement is answered only when its prompt has been decoded.
        const big = rig.sip.createDialog('annc', `;play=${BIG_PROMPT}`);
        [burst] = await Promise.all([
          placeCalls(rig, this.scaled(BURST_CALLS), this.scaled(BURST_CALLS_PER_SECOND)),
          rig.invite(big).then(() => rig.sip.hangUp(big)),
        ]);
      });
      return { load, burst, promptBytes };
    });
  }

  once(name, run) {
    if (!this.shared.has(name)) this.shared.set(name, run());
    return this.shared.get(name);
  }

  withRig(name, settings, work) {
    this.options.progress(`${name}: setting up`);
    return withRig(this.options, settings, (rig) => {
      if (!settings.flags) this.method.serverIo = rig.rtpIo;
      this.method.clock = rig.generator.stamped.clock;
      return work(rig, (meanwhile) => this.measure(name, rig.generator, rig.server, meanwhile));
    });
  }

  warmUp() {
    return sleep(1000 * Math.min(WARM_UP_SECONDS, this.options.seconds));
  }

  async measure(name, generator, subject, meanwhile) {
    const { progress, seconds } = this.options;
    progress(`${name}: measuring ${generator.legs.length} legs`);
    await this.warmUp();
    const load = { name, ...(await generator.measure(subject, seconds, meanwhile)) };
    this.loads.push(load);
    return load;
  }
}
