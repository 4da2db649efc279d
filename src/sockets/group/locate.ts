import type { Address } from '../../../operators/core/datagram.js';
import { isLoopback, isMulticast, isWildcard } from '../../../operators/core/ip.js';
import { canonicalIp, canReach } from '../../carriers/ip.js';

/**
 * Where a member on another's list is, as seen from a socket bound to `bound`. Anything that is not one host's address
 * gives `undefined`.
 */
export function locateMember([host, port]: Address, [lister]: Address, [bound]: Address): Address | undefined {
  // A zone names an interface of the lister's. We reach that link by the interface on which we reach the lister.
  const [listed, zone] = host.split('%') as [string, string?];
  const ownZone = lister.split('%')[1];
  const ip = canonicalIp(zone === undefined || ownZone === undefined ? listed : `${listed}%${ownZone}`);
  if (!ip || port === 0 || isMulticast(ip) || isWildcard(ip) || /^(0|24\d|25\d)\./.test(ip)) return undefined;
  // The lister's loopback is the lister's host, never ours.
  const reached = isLoopback(ip) && !isLoopback(lister) ? lister : ip;
  return canReach(bound, reached) ? [reached, port] : undefined;
}
