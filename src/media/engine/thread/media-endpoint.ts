import type { EndpointCommand, ReportSender } from '../messages.js';
import { Player } from './player.js';
import { Recorder } from './recorder.js';

/** What legs and rooms have in common: a prompt can be played to them, and they can be recorded. */
export abstract class MediaEndpoint {
  /** Set after an exception in its own work. It then only waits to be closed. */
  failed = false;
  player: Player | undefined = undefined;
  recorder: Recorder | undefined = undefined;

  constructor(
    readonly id: number,
    readonly sendReport: ReportSender,
  ) {}

  handleCommand(command: EndpointCommand): void {
    switch (command.type) {
      case 'play':
        this.player = new Player(command.rules, () => this.sendReport({ type: 'needs-items' }));
        break;
      case 'append':
        this.player?.playlist.append(command.items, command.loadStatus);
        break;
      case 'skip':
        this.player?.playlist.skip(command.byMs);
        break;
      case 'stop-playing':
        this.endPlaying();
        break;
      case 'record':
        this.recorder = new Recorder(command.rules, this.sendReport, (error) => this.fail(error));
        break;
      case 'stop-recording':
        this.endRecording();
        break;
    }
    if (this.player?.done) this.endPlaying();
  }

  /** Ends whatever is being played and recorded. */
  stopPlayAndRecord(): void {
    this.endPlaying();
    this.endRecording();
  }

  fail(error: unknown): void {
    if (this.failed) return;
    this.failed = true;
    // The player may be what is broken, so it is not asked for a result.
    this.player = undefined;
    this.endRecording();
    const detail = error instanceof Error ? (error.stack ?? error.message) : String(error);
    this.sendReport({ type: 'fault', detail });
  }

  protected endPlaying(): void {
    if (this.player) this.sendReport({ type: 'played', result: this.player.result() });
    this.player = undefined;
  }

  protected record(frame: Int16Array | undefined, power: number): void {
    this.recorder?.write(frame, power);
    if (this.recorder?.ending) this.endRecording();
  }

  protected endRecording(unwantedMs = 0): void {
    this.recorder?.finish(unwantedMs);
    this.recorder = undefined;
  }
}
