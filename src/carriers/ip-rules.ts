import { refuse } from '../../operators/core/checks.js';
import { familyOf, IP_FRAMING, isLoopback, isMulticast, isWildcard } from '../../operators/core/ip.js';
import type { AddressRules } from './address-rules.js';
import { Interfaces } from './interfaces.js';
import { canonicalIp, canReach, wrongFamily } from './ip.js';

/** As in BSD sockets, sending to every interface means sending to this host. */
const THIS_HOST = new Map([
  ['', '127.0.0.1'],
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

/** The first of 127.0.0.0/8, which all lead to this host without being listed. */
const LOOPBACKS = Array.from({ length: 8 }, (_, index) => `127.0.0.${index + 1}`);

const isLocalhost = (host: string): boolean => host === '127.0.0.1' || host === '::1';

/** @param ownAddresses Those that the host has now. */
export function ipRules(ownAddresses: () => string[] = () => []): AddressRules {
  return {
    ...IP_FRAMING,
    wildcards: ['::', '0.0.0.0'],
    canonical: canonicalIp,
    destination(text) {
      const ip = canonicalIp(text);
      return THIS_HOST.get(ip ?? text) ?? ip;
    },
    alias: (text) => (isLocalhost(text) ? 'localhost' : text),
    // UDP has no handshake that could show which address listens, so both ends take IPv4 whatever the resolver's order.
    choose: (ips) => ips.find((ip) => !ip.includes(':')) ?? ips[0],
    canReach,
    outOfReach: wrongFamily,

    isOwn: (ip, bound) => ip === bound || isLocalhost(ip),
    callableAs(bound, source) {
      if (!isWildcard(bound)) return [bound];
      // Every host has the loopback addresses, so they name this one only to a caller on it.
      return [...ownAddresses().filter((ip) => !isLoopback(ip)), ...(isLoopback(source) ? LOOPBACKS : [])];
    },
    locate(host, lister, bound) {
      // A zone names an interface of the lister's. We reach that link by the interface on which we reach the lister.
      const [listed, zone] = host.split('%') as [string, string?];
      const ownZone = lister.split('%')[1];
      const ip = canonicalIp(zone === undefined || ownZone === undefined ? listed : `${listed}%${ownZone}`);
      if (!ip || isMulticast(ip) || isWildcard(ip) || /^(0|24\d|25\d)\./.test(ip)) return undefined;
      // The lister's loopback is the lister's host, never ours.
      const reached = isLoopback(ip) && !isLoopback(lister) ? lister : ip;
      return canReach(bound, reached) ? reached : undefined;
    },

    checkMulticast(group, local, bound) {
      const host = canonicalIp(group[0]);
      if (!host || !isMulticast(host))
        refuse('multicast', 'a multicast IP address and a port, such as 239.1.2.3', group);
      if (!canReach(bound[0], host)) throw wrongFamily(group, bound);
      if (local === undefined) return { host };
      const interfaceAddress = typeof local === 'string' ? canonicalIp(local) : undefined;
      if (!interfaceAddress || familyOf(interfaceAddress) !== familyOf(host)) {
        refuse('interface', `a local IPv${familyOf(host)} address`, local);
      }
      return { host, interfaceAddress };
    },
    hearsMulticast: isWildcard,
    // An IPv6 group of one link, such as ff02::7, can be bound only with the zone of its interface.
    scoped(ip, { interfaceAddress }) {
      if (!interfaceAddress?.includes(':') || ip.includes('%')) return undefined;
      const interfaces = new Interfaces();
      const name = interfaces.ownerOf(interfaceAddress);
      return name === undefined ? undefined : interfaces.inZone(ip, name);
    },
  };
}
