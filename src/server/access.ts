// Builds the SIP stack's access rules from the settings.
import type { AccessRules } from '../sip/access/access-control.js';
import { AddressRanges } from '../support/address-ranges.js';
import { SetupError } from '../support/errors.js';
import type { Config } from './config.js';

const LOOPBACK = new AddressRanges(['127.0.0.0/8', '::1']);

function faultIn(config: Config): string | undefined {
  const { host, allow, user, tlsClientCa, tlsCert, tlsKey } = config;
  if (!LOOPBACK.has(host) && allow.length === 0 && user.length === 0 && !tlsClientCa) {
    return (
      `Listening on ${host} would let anyone who can reach it call. Say who may, with ` +
      '--allow CIDR, --user NAME:PASSWORD or --tls-client-ca FILE (see docs/operations/security.md)'
    );
  }
  const secure = config.tlsPort !== undefined || config.wssPort !== undefined;
  if (secure && !(tlsCert && tlsKey)) {
    return '--tls-port and --wss-port need both --tls-cert and --tls-key';
  }
  if (!secure && (tlsCert ?? tlsKey ?? tlsClientCa)) {
    return '--tls-cert, --tls-key and --tls-client-ca need --tls-port or --wss-port';
  }
  if (tlsClientCa && config.wsPort !== undefined) {
    return 'With --tls-client-ca no client could use --ws-port; use --wss-port';
  }
  return undefined;
}

/** Throws a `SetupError` if the settings leave the server open, or contradict each other. */
export function accessRulesOf(config: Config): AccessRules {
  const fault = faultIn(config);
  if (fault) throw new SetupError(fault);
  const users = config.user.map((entry) => {
    const [user] = entry.split(':', 1);
    return { user, password: entry.slice(user.length + 1) };
  });
  if (new Set(users.map(({ user }) => user)).size < users.length) {
    throw new SetupError('Two --user settings have the same name');
  }
  const { allow, allowOrigin: origins, realm, digest: algorithms } = config;
  const digest = users.length > 0 ? { realm, users, algorithms } : undefined;
  return { allow, origins, certificates: config.tlsClientCa !== undefined, digest };
}
