import type { Address } from '../../../operators/core/datagram.js';
import { isLoopback } from '../../../operators/core/ip.js';
import { Interfaces } from '../interfaces.js';

/** Milliseconds before the host's addresses are counted again. */
const RECOUNT_AFTER = 10_000;

/**
 * node:dgram shows neither which address a packet came to, nor lets a socket choose where it sends from. A socket for
 * each address would need SO_REUSEADDR beside the wildcard one, which lets any program take the port. So all that can
 * be done is to notice when an answer may leave from the wrong address.
 */
export class SecondAddressCheck {
  /** By family, IPv4 first. */
  readonly #countAt = [0, 0];

  /** Whether a peer that is not on this host could have called either of two addresses. It says so rarely. */
  isAmbiguous([host]: Address): boolean {
    const ipv6 = host.includes(':');
    const now = performance.now();
    if (now < this.#countAt[+ipv6]! || isLoopback(host) || host.includes('%')) return false;
    this.#countAt[+ipv6] = now + RECOUNT_AFTER;
    const callable = new Interfaces().addresses.filter(
      ({ address, scopeid }) => address.includes(':') === ipv6 && !scopeid && !isLoopback(address),
    );
    return callable.length > 1 && !callable.some(({ address }) => address === host);
  }
}
