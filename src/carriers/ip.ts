import { isIP, SocketAddress } from 'node:net';
import { formatAddress, type Address } from '../../operators/core/datagram.js';

/** An IPv4-mapped host as plain IPv4, and any other as it is. */
export function unmapped(host: string): string {
  return host.startsWith('::ffff:') && host.includes('.') ? host.slice('::ffff:'.length) : host;
}

/** An IP literal spelt as a carrier spells a sender's, so that the two compare equal. A name gives `undefined`. */
export function canonicalIp(host: string): string | undefined {
  const family = isIP(host);
  if (family !== 6) return family === 4 ? host : undefined;
  const [address, zone] = host.split('%');
  const ip = unmapped(new SocketAddress({ address, family: 'ipv6' }).address);
  return zone === undefined ? ip : `${ip}%${zone}`;
}

/** The error of a port that is asked to send to a family that it was not bound to. */
export function wrongFamily(destination: Address, bound: Address): NodeJS.ErrnoException {
  const message = `a socket bound to ${formatAddress(bound)} cannot reach ${formatAddress(destination)}`;
  return Object.assign(new Error(`${message}: bind '::' to reach both IP families`), { code: 'EAFNOSUPPORT' });
}

/** Whether a port that is bound to one IP literal can send to the family of another. */
export function canReach(boundHost: string, host: string): boolean {
  return boundHost === '::' || boundHost.includes(':') === unmapped(host).includes(':');
}
