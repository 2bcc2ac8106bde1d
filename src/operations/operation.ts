export type OperationPhase = 'idle' | 'play' | 'collect' | 'record';

/**
 * Something that a call does for a while, such as playing a prompt. It knows no markup and no SIP:
 * a front end makes its request and translates its result. Its constructor starts nothing, and may
 * throw a `Refusal`.
 */
export interface Operation<Result> {
  readonly phase: OperationPhase;
  run(): Promise<Result>;
  /** A key has been pressed or released, or has become a long press. */
  keysChanged?(): void;
  /** Makes `run` resolve soon, with what it has so far. */
  stop(): void;
}
