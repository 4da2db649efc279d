import type { Address, Framing } from '../../operators/core/datagram.js';
import type { MulticastRoute } from './packet-port.js';

/** All that a socket asks about one carrier's addresses. `bound` is the host of the socket's own port. */
export interface AddressRules extends Framing {
  /** The hosts that stand for every local one. A port with no `bind` tries each in turn, and `''` is the last. */
  readonly wildcards: readonly string[];
  /** The host as senders are spelt. A name gives `undefined`. */
  canonical(text: string): string | undefined;
  /** As `canonical`, but for the host that a packet sent there reaches. */
  destination(text: string): string | undefined;
  /** The same text for all spellings that are known to be one host before any lookup. */
  alias(text: string): string;
  /** Of the hosts that a name has, the one on which senders and listeners meet. */
  choose(hosts: readonly string[]): string | undefined;
  canReach(bound: string, host: string): boolean;
  /** The error of sending to what cannot be reached. */
  outOfReach(destination: Address, bound: Address): Error;

  /** Whether a packet from this host can be our own. */
  isOwn(host: string, bound: string): boolean;
  /** The hosts by which a peer at `source` may have called us. */
  callableAs(bound: string, source: string): string[];
  /** Where we reach a host that is on another's list. Anything that is not one host gives `undefined`. */
  locate(listed: string, lister: string, bound: string): string | undefined;

  /** Refuses a multicast address or an interface that is none, and spells both as the carrier does. */
  checkMulticast(group: Address, local: string | undefined, bound: Address): MulticastRoute & { host: string };
  /** Whether a port that is bound there gets the multicast for its number, which no other port then can. */
  hearsMulticast(bound: string): boolean;
  /** Another spelling of a multicast host, to bind if the plain one is refused. */
  scoped?(group: string, route: MulticastRoute): string | undefined;
}
