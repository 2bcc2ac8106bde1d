/** Scripts rely on these; docs/reference/command-line.md lists them. */
export const EXIT = { ok: 0, failed: 1, usage: 2, noServer: 3, timeout: 4, interrupted: 130 };

/** Ends a command with one line and an exit code. */
export class Failure extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message);
  }
}

export function wrongUsage(message: string): Failure {
  return new Failure(EXIT.usage, message);
}
