/** The media server answered an MSCML request with a failure. The call goes on. */
export class MscmlError extends Error {
  override readonly name = 'MscmlError';

  constructor(
    readonly code: number,
    message: string,
    /** From `<error_info>`: the content that failed, and what its origin said. */
    readonly content?: { code: number; text: string; url: string },
  ) {
    super(message);
  }
}

/** A SIP request was refused. The code is 408 if it got no answer, and 503 if it couldn't be sent. */
export class SipError extends Error {
  override readonly name = 'SipError';

  constructor(
    readonly code: number,
    message: string,
  ) {
    super(message);
  }
}

/** The call is over, so the request can't be carried out. */
export class CallEndedError extends Error {
  override readonly name = 'CallEndedError';

  constructor() {
    super('The call has ended');
  }
}
