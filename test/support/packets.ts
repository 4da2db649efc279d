import { SocketAddress } from 'node:net';

export interface CapturedPacket {
  family: 4 | 6;
  protocol: 'tcp' | 'udp' | 'other';
  source: string;
  destination: string;
  /** Of the whole IP packet. */
  size: number;
  tos: number;
  /** Whether it is a piece of an IP-fragmented packet. */
  fragment: boolean;
  /** Whether routers are forbidden to fragment it, as they always are over IPv6. */
  dontFragment: boolean;
  sourcePort?: number;
  destinationPort?: number;
  syn?: boolean;
  /** The TCP or UDP payload. */
  data: Buffer;
}

const PROTOCOLS = { 6: 'tcp', 17: 'udp' };
const IPV6_FRAGMENT_HEADER = 44;

export function parsePacket(bytes: Buffer): CapturedPacket {
  const { next, headerSize, ...ip } = bytes[0] >> 4 === 4 ? parseIpv4(bytes) : parseIpv6(bytes);
  const protocol = PROTOCOLS[next] ?? 'other';
  const body = bytes.subarray(headerSize, ip.size);
  if (protocol === 'other' || ip.fragment) return { ...ip, protocol, data: body };
  const ports = { sourcePort: body.readUInt16BE(0), destinationPort: body.readUInt16BE(2) };
  if (protocol === 'udp') return { ...ip, ...ports, protocol, data: body.subarray(8) };
  return { ...ip, ...ports, protocol, syn: (body[13] & 2) !== 0, data: body.subarray((body[12] >> 4) * 4) };
}

function parseIpv4(bytes: Buffer) {
  const flags = bytes.readUInt16BE(6);
  return {
    family: 4 as const,
    next: bytes[9],
    headerSize: (bytes[0] & 15) * 4,
    source: bytes.subarray(12, 16).join('.'),
    destination: bytes.subarray(16, 20).join('.'),
    size: bytes.readUInt16BE(2),
    tos: bytes[1],
    fragment: (flags & 0x3fff) !== 0,
    dontFragment: (flags & 0x4000) !== 0,
  };
}

function parseIpv6(bytes: Buffer) {
  const hostAt = (offset: number) => {
    const groups = bytes.toString('hex', offset, offset + 16).match(/..../g)!;
    return new SocketAddress({ address: groups.join(':'), family: 'ipv6' }).address;
  };
  return {
    family: 6 as const,
    next: bytes[6],
    headerSize: 40,
    source: hostAt(8),
    destination: hostAt(24),
    size: 40 + bytes.readUInt16BE(4),
    tos: (bytes.readUInt16BE(0) >> 4) & 0xff,
    fragment: bytes[6] === IPV6_FRAGMENT_HEADER,
    dontFragment: true,
  };
}
