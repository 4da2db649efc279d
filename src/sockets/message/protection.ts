import type { MonoTypeOperatorFunction } from 'rxjs';
import type { Address, Datagram } from '../../../operators/core/datagram.js';
import type { OutgoingPacket } from '../../carriers/packet-port.js';

/** What stands between a socket's protocol and its carrier when it has a key or an identity. */
export interface Protection {
  /** The most bytes that `encrypt` adds to a packet. */
  readonly overhead: number;
  /** Subscribed once. It may hold packets back and add its own, as a handshake does, and keeps each one's `tos`. */
  readonly encrypt: MonoTypeOperatorFunction<OutgoingPacket>;
  /** Subscribed once, to all of the socket's ports together. */
  readonly decrypt: MonoTypeOperatorFunction<Datagram>;
  /** Whose packets `decrypt` presents under this address, if identities are in use. */
  publicKeyOf(address: Address): string | undefined;
}
