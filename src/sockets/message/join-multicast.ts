import type { Address } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { openPort } from '../../carriers/open-port.js';
import type { FullPort, MulticastRoute } from '../../carriers/packet-port.js';
import type { Parts } from './parts.js';

/** Adds what is sent to a multicast address to a socket's path. Returns the function that takes it away again. */
export async function joinMulticast(parts: Parts, group: Address, route: MulticastRoute): Promise<() => Promise<void>> {
  const { carrier, rules, settings, events, path, port } = parts;
  // The other members on this host bind it too.
  const openShared = (bind: Address): Promise<FullPort> =>
    openPort(carrier, { bind, tos: settings.tos, warn: events.warn, reuseAddress: true });
  const [host, number] = port.address;
  if (number === group[1] && rules.hearsMulticast(host)) {
    // The socket's own port has that number on every address, so no other can be opened.
    port.routeMulticast(route);
    port.joinMulticast(group[0], route.interfaceAddress);
    return () => Promise.resolve(path.closed ? undefined : port.leaveMulticast(group[0], route.interfaceAddress));
  }
  const listener = await openShared(group).catch((error: NodeJS.ErrnoException) => {
    const scoped = error.code === 'EINVAL' && rules.scoped?.(group[0], route);
    if (!scoped) throw error;
    return openShared([scoped, group[1]]);
  });
  const leave = path.listenTo(listener);
  try {
    if (path.closed) throw new SocketClosedError();
    listener.joinMulticast(group[0], route.interfaceAddress);
    port.routeMulticast(route);
  } catch (error) {
    await leave();
    throw error;
  }
  return leave;
}
