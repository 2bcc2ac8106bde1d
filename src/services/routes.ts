import type { SipUri } from '../sip/types.js';
import { ANNC } from './annc/annc.js';
import { CONF } from './conf/conf.js';
import { IVR } from './ivr/ivr.js';
import type { Route, Service } from './service.js';

export const SERVICES: readonly Service[] = [IVR, CONF, ANNC];

/** Where a Request-URI leads (RFC 4240 2), if it names one of our services. */
export function routeOf({ user, parameters }: SipUri): Route | undefined {
  // Some clients put this parameter before the @, where it would become part of a conference's ID.
  const [name, ...rest] = user.replace(/;isfocus$/i, '').split('=');
  const service = SERVICES.find((each) => each.name === name.toLowerCase());
  return service?.route(rest.length > 0 ? rest.join('=') : undefined, parameters);
}
