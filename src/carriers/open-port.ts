import { abortable, throwIfAborted } from '../../operators/core/abort.js';
import { checkAddress } from '../../operators/core/checks.js';
import type { Address } from '../../operators/core/datagram.js';
import type { Carrier } from './carrier.js';
import type { PacketPort, PacketPortOptions } from './packet-port.js';
import { preferIpv4 } from './destinations.js';

export interface OpenPacketPortOptions extends Omit<PacketPortOptions, 'bind'> {
  /** A literal, a name or `''`. Without it, the port has a free number and reaches both families if the host has both. */
  bind?: Address;
  signal?: AbortSignal;
}

/** How a host without IPv6 refuses it. */
const NO_IPV6 = ['EAFNOSUPPORT', 'EADDRNOTAVAIL', 'EPROTONOSUPPORT'];

/** An abort rejects at once, and the port that was on its way is closed when it comes. */
export async function openPacketPort(carrier: Carrier, options: OpenPacketPortOptions): Promise<PacketPort> {
  const { signal } = options;
  throwIfAborted(signal);
  const opening = open(carrier, options);
  try {
    const port = await abortable(opening, signal);
    throwIfAborted(signal);
    return port;
  } catch (error) {
    opening.then((port) => port.close()).catch(() => {});
    throw error;
  }
}

async function open(carrier: Carrier, { bind, signal, ...options }: OpenPacketPortOptions): Promise<PacketPort> {
  if (bind !== undefined) {
    const [host, port] = checkAddress(bind, 'bind');
    const ip = host === '' ? '0.0.0.0' : preferIpv4(await carrier.resolve(host))!;
    throwIfAborted(signal);
    return carrier.openPackets({ ...options, bind: [ip, port] });
  }
  try {
    return await carrier.openPackets({ ...options, bind: ['::', 0] });
  } catch (error) {
    if (!NO_IPV6.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
    return carrier.openPackets({ ...options, bind: ['0.0.0.0', 0] });
  }
}
