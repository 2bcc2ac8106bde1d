import type { Place } from '../events/entries.js';
import type { SipUri } from '../sip/types.js';
import { Refusal } from '../support/errors.js';

export type Route =
  | { service: 'ivr' }
  | { service: 'conf'; id: string }
  | { service: 'annc'; parameters: SipUri['parameters'] };

/** The service that a Request-URI names (RFC 4240 2), if it names one of ours. */
export function routeOf({ user, parameters }: SipUri): Route | undefined {
  // Some clients put this parameter before the @, where it would become part of the ID.
  const [name, ...rest] = user.replace(/;isfocus$/i, '').split('=');
  const id = rest.join('=');
  switch (name.toLowerCase()) {
    case 'ivr':
      return { service: 'ivr' };
    case 'annc':
      return rest.length === 0 ? { service: 'annc', parameters } : undefined;
    case 'conf':
      if (id === '') throw new Refusal(404, 'A conference needs an ID, as in sip:conf=ID@host');
      return { service: 'conf', id };
    default:
      return undefined;
  }
}

export function placeOf(route: Route): Place {
  return { service: route.service, conference: route.service === 'conf' ? route.id : undefined };
}

export function sameRoute(one: Route, other: Route): boolean {
  if (one.service !== 'conf' || other.service !== 'conf') return one.service === other.service;
  return one.id.toLowerCase() === other.id.toLowerCase();
}

/** An announcement that is played before any answer (RFC 4240 3.2). */
export function isEarly(route: Route): boolean {
  return route.service === 'annc' && route.parameters.get('early')?.toLowerCase() === 'yes';
}
