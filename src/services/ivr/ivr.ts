// The IVR service (RFC 5022 6). It does nothing by itself: the application sends MSCML requests.
import type { Role, Route, Service } from '../service.js';

const ROLE: Role = { name: 'ivr', takesPrompts: true };
const ROUTE: Route = { service: 'ivr', key: 'ivr', reserve: () => ROLE };

export const IVR: Service = { name: 'ivr', usage: 'ivr', route: () => ROUTE };
