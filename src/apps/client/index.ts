// mscmld/client: for application servers. docs/reference/library.md is its manual.
import { SipClient } from './client.js';
import type { Client, ClientOptions } from './types.js';

export * from './errors.js';
export type * from './requests.js';
export type * from './results.js';
export type * from './types.js';

/** Opens a SIP port, from which to control a media server and on which to take calls. */
export function startClient(options: ClientOptions): Promise<Client> {
  return SipClient.start(options);
}
