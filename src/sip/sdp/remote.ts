import { isIP, SocketAddress } from 'node:net';
import type { RemoteEnd } from '../../media/rtp/stream-config.js';
import { Refusal } from '../../support/errors.js';
import { quotable, type MediaSection } from './parse.js';

/** Hold in the style of RFC 2543, and its IPv6 forms (RFC 6157 4.1). */
function isHoldAddress(address: string): boolean {
  return address === '0.0.0.0' || /^[0:]{2,}$|\.invalid$/i.test(address);
}

/**
 * Where to send a section's packets; undefined on hold. Throws a `Refusal` if we can't send there.
 */
export function remoteOf(
  section: MediaSection,
  ourAddress: string,
  rtcpMux: boolean,
): RemoteEnd | undefined {
  const { port, rtcp } = section;
  if (section.address === undefined) {
    throw new Refusal(400, `The ${section.type} stream has no c= line with an IP4 or IP6 address`);
  }
  if (isHoldAddress(section.address)) return undefined;
  const address = reachable(section.address, ourAddress);
  if (rtcpMux) return { address, port, rtcpAddress: address, rtcpPort: port };

  if (rtcp && rtcp.port > 65535) throw new Refusal(400, 'The port in a=rtcp is above 65535');
  return {
    address,
    port,
    rtcpAddress:
      rtcp?.address && !isHoldAddress(rtcp.address) ? reachable(rtcp.address, ourAddress) : address,
    rtcpPort: rtcp?.port || Math.min(port + 1, 65535),
  };
}

function reachable(written: string, ourAddress: string): string {
  const refusal = (fault: string): Refusal =>
    new Refusal(488, `The media address ${quotable(written)} ${fault}`);
  // A multicast address may be followed by /ttl/count.
  const [bare] = written.split('/', 1);
  if (!isIP(bare)) throw refusal('is a host name or malformed; give an IP address');
  if (bare.includes('%')) throw refusal('has a zone, which SDP does not allow');
  const address = isIP(bare) === 4 ? bare : canonicalIpv6(bare);
  const family = isIP(address);
  if (family === 4 ? parseInt(address) >= 224 : /^ff\w\w:/.test(address)) {
    throw refusal('is multicast or broadcast; give a unicast address');
  }
  if (isHoldAddress(address)) throw refusal('names no host');
  if (family !== isIP(ourAddress)) {
    throw refusal(`is IPv${family}, but this server's media address is IPv${isIP(ourAddress)}`);
  }
  return address;
}

function canonicalIpv6(address: string): string {
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}
