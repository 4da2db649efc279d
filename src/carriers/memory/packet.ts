import { constants } from 'node:os';
import { familyOf, formatAddress, udpOverhead, type Address } from '../../../operators/core/datagram.js';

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

export function isMulticast(host: string): boolean {
  return /^(2(2[4-9]|3\d)\.|ff[\da-f]{2}:)/i.test(host);
}

export function isLoopback(host: string): boolean {
  return host.startsWith('127.') || host === '::1';
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::' || host === '';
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
