import { constants } from 'node:os';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { familyOf, isLoopback, isMulticast, isWildcard, udpOverhead } from '../../../operators/core/ip.js';
import { unmapped } from '../../carriers/ip.js';
import type { VirtualClock } from './virtual-clock.js';

/** One IP packet on an in-memory network. */
export interface NetworkPacket {
  readonly protocol: 'udp' | 'tcp';
  readonly from: Address;
  readonly to: Address;
  /** The payload, without IP, UDP or TCP headers. */
  readonly data: Buffer;
  readonly tos: number;
  /** IP bytes, headers included. */
  readonly size: number;
}

/** A host, as its ports see it. */
export interface Host {
  readonly address: string;
  /** @internal */
  readonly router: Network;
}

/** A network, as its hosts see it. */
export interface Network {
  readonly clock: VirtualClock;
  readonly names: Map<string, string>;
  /** How many TCP connections have been begun, which gives each its number. */
  connections: number;
  /** Returns false when the sender has no route to the destination. */
  send(sender: Host, packet: NetworkPacket): boolean;
  hasRoute(sender: Host, to: Address): boolean;
}

/** The source and the destination that a packet from a socket bound to `bound` has on the wire. */
export function endpoints(sender: Host, bound: Address, destination: Address): [from: Address, to: Address] {
  let host = unmapped(destination[0]);
  if (isWildcard(host)) host = host === '::' ? '::1' : '127.0.0.1';
  const chosen = !isWildcard(bound[0]) && !isMulticast(bound[0]);
  return [chosen ? bound : [isLoopback(host) ? host : sender.address, bound[1]], [host, destination[1]]];
}

export function udpPacket(from: Address, to: Address, data: Buffer, tos: number): NetworkPacket {
  return { protocol: 'udp', from, to, data, tos, size: data.length + udpOverhead(familyOf(to[0])) };
}

/** An error shaped like the kernel's, so that code which handles those runs unchanged. */
export function systemError(
  syscall: string,
  code: keyof typeof constants.errno,
  address?: Address,
): NodeJS.ErrnoException {
  const message = `${syscall} ${code}${address ? ` ${formatAddress(address)}` : ''}`;
  return Object.assign(new Error(message), { code, syscall, errno: -constants.errno[code] });
}
