import { constants } from 'node:os';
import { formatAddress, type Address } from '../../../operators/core/datagram.js';
import { familyOf, udpOverhead } from '../../../operators/core/ip.js';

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
