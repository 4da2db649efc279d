import type { Address } from '../../../operators/core/datagram.js';
import { SocketClosedError } from '../../../operators/core/errors.js';
import { Interfaces } from '../../carriers/interfaces.js';
import type { PacketPort } from '../../carriers/packet-port.js';
import type { MulticastRoute } from './group-host.js';
import type { PacketPath } from './packet-path.js';

/**
 * Adds what is sent to a multicast address to a socket's path. Returns the function that takes it away again.
 *
 * @param openShared Opens a port that the other members on this host may bind too.
 */
export async function joinMulticast(
  path: PacketPath,
  group: Address,
  route: MulticastRoute,
  openShared: (bind: Address) => Promise<PacketPort>,
): Promise<() => Promise<void>> {
  const { port } = path;
  const [host, number] = port.address;
  if (number === group[1] && (host === '0.0.0.0' || host === '::')) {
    // The socket's own port has that number on every address, so no other can be opened.
    port.routeMulticast(route);
    port.joinMulticast(group[0], route.interfaceAddress);
    return () => Promise.resolve(path.closed ? undefined : port.leaveMulticast(group[0], route.interfaceAddress));
  }
  const listener = await openShared(group).catch((error: NodeJS.ErrnoException) => {
    const zoned = error.code === 'EINVAL' && inZoneOf(group, route);
    if (!zoned) throw error;
    return openShared(zoned);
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

/** An IPv6 group of one link, such as ff02::7, can be bound only with the zone of its interface. */
function inZoneOf([ip, port]: Address, { interfaceAddress }: MulticastRoute): Address | undefined {
  const interfaces = new Interfaces();
  const name = interfaceAddress?.includes(':') && !ip.includes('%') ? interfaces.ownerOf(interfaceAddress) : undefined;
  return name === undefined ? undefined : [interfaces.inZone(ip, name), port];
}
