const LOOPBACK_FOR: Record<string, string> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

/** Where this machine reaches a listener on `host`, which may be a wildcard. */
export function localAddressOf(host: string): string {
  return LOOPBACK_FOR[host] ?? host;
}
