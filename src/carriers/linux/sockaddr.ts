import { isIP, SocketAddress } from 'node:net';
import { refuse } from '../../../operators/core/checks.js';
import type { Address } from '../../../operators/core/datagram.js';
import { checked, declare } from './libc.js';

export const AF_INET = 2;
export const AF_INET6 = 10;

/** Room for either `sockaddr_in` (16 bytes) or `sockaddr_in6`. */
export const SOCKADDR_SIZE = 28;

const IPV4_MAPPED = Buffer.from('00000000000000000000ffff', 'hex');

const IF_NAMESIZE = 16;

const c = {
  bind: declare<[number, Buffer, number]>('int bind(int, const void *, uint32_t)'),
  getsockname: declare<[number, Buffer, Uint32Array]>('int getsockname(int, void *, void *)'),
  nameToIndex: declare<[string]>('uint32_t if_nametoindex(const char *)'),
  indexToName: declare<[number, Buffer], number | bigint>('uintptr_t if_indextoname(uint32_t, void *)'),
};

/** The host is an IP literal of the descriptor's domain. */
export function bind(fd: number, address: Address): void {
  const sockaddr = encodeSockaddr(address);
  checked('bind', c.bind(fd, sockaddr, sockaddr.length), address);
}

export function getsockname(fd: number): Address {
  const sockaddr = Buffer.alloc(SOCKADDR_SIZE);
  checked('getsockname', c.getsockname(fd, sockaddr, Uint32Array.of(sockaddr.length)));
  return decodeSockaddr(sockaddr);
}

/** The domain of the socket that can bind or reach an IP literal. */
export function domainOf(host: string): number {
  return host.includes(':') ? AF_INET6 : AF_INET;
}

/** The 4 or 16 bytes of an IP literal, without its zone. */
export function ipBytes(host: string): Buffer {
  if (isIP(host) === 0) refuse('host', 'an IP address', host);
  if (!host.includes(':')) return Buffer.from(host.split('.').map(Number));
  const [head = [], tail = []] = host.split('%')[0]!.split('::').map(groupBytes);
  return Buffer.from([...head, ...new Array<number>(16 - head.length - tail.length).fill(0), ...tail]);
}

/** For an `AF_INET6` descriptor, an IPv4 host is written in its mapped form. */
export function encodeSockaddr([host, port]: Address, domain = domainOf(host)): Buffer {
  const ip = ipBytes(host);
  const sockaddr = Buffer.alloc(domain === AF_INET ? 16 : SOCKADDR_SIZE);
  sockaddr.writeUInt16LE(domain, 0);
  sockaddr.writeUInt16BE(port, 2);
  if (domain === AF_INET) {
    if (ip.length !== 4) refuse('host', 'an IPv4 address on an IPv4 socket', host);
    sockaddr.set(ip, 4);
    return sockaddr;
  }
  sockaddr.set(ip.length === 4 ? Buffer.concat([IPV4_MAPPED, ip]) : ip, 8);
  const zone = host.split('%')[1];
  if (zone === undefined) return sockaddr;
  sockaddr.writeUInt32LE(indexOfZone(zone) || refuse('the zone of an IPv6 address', 'an interface', zone), 24);
  return sockaddr;
}

/** An IPv4-mapped host comes back in its plain form, and a link-local one with its zone. */
export function decodeSockaddr(bytes: Buffer): Address {
  const port = bytes.readUInt16BE(2);
  if (bytes.readUInt16LE(0) === AF_INET) return [bytes.subarray(4, 8).join('.'), port];
  return [decodeIpv6(bytes.subarray(8, 24), bytes.readUInt32LE(24)), port];
}

/** `scope` is the index of the zone's interface, or 0. */
export function decodeIpv6(ip: Buffer, scope: number): string {
  if (ip.subarray(0, 12).equals(IPV4_MAPPED)) return ip.subarray(12).join('.');
  const full = ip.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  const { address } = new SocketAddress({ address: full, family: 'ipv6' });
  return scope === 0 ? address : `${address}%${nameOfIndex(scope)}`;
}

function groupBytes(groups: string): number[] {
  if (groups === '') return [];
  return groups.split(':').flatMap((group) => {
    if (group.includes('.')) return group.split('.').map(Number);
    const value = parseInt(group, 16);
    return [value >> 8, value & 0xff];
  });
}

/** The index that the interface has now, or 0 if there is none of that name. It changes with each replug. */
export function indexOfZone(zone: string): number {
  return /^\d{1,9}$/.test(zone) ? Number(zone) : c.nameToIndex(zone);
}

function nameOfIndex(index: number): string {
  const name = Buffer.alloc(IF_NAMESIZE);
  return c.indexToName(index, name) ? name.toString('utf8', 0, name.indexOf(0)) : String(index);
}
