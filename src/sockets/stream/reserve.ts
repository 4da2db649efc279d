import type { Address } from '../../../operators/core/datagram.js';
import type { FullCarrier } from '../../carriers/carrier.js';
import type { StreamReservation } from '../../carriers/stream-port.js';
import { resolveLocal } from './dial.js';

/** Holds a local address for a socket that does not yet know whether it will listen or connect. */
export async function reserve(carrier: FullCarrier, address: Address, mtu: number): Promise<StreamReservation> {
  const local = await resolveLocal(carrier, address);
  if (carrier.reserve) return carrier.reserve(local);
  // Where a socket cannot just be bound, a listener that turns everyone away holds the address as well.
  const listener = await carrier.listen(local, { mtu, tos: 0, congestionAlgorithms: [], warn: () => {} });
  listener.connections$.subscribe((port) => port.reset());
  return listener;
}
