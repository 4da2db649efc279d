import { networkInterfaces } from 'node:os';
import { checkInteger, refuse } from '../../../operators/core/checks.js';
import { canonicalIp } from '../ip.js';
import { SOCKET_BUFFER_SIZE } from '../packet-port.js';
import { getsockopt, IP_PKTINFO, IP_TOS, IPV6_TCLASS, IPV6_V6ONLY, setsockopt, type SocketOption } from './libc.js';
import { AF_INET6, indexOfZone, ipBytes } from './sockaddr.js';

const SO_SNDBUF: SocketOption = [1, 7];
const SO_RCVBUF: SocketOption = [1, 8];
const SO_SNDBUFFORCE: SocketOption = [1, 32];
const SO_RCVBUFFORCE: SocketOption = [1, 33];
const IP_MTU_DISCOVER: SocketOption = [0, 10];
const IP_MULTICAST_IF: SocketOption = [0, 32];
const IP_MULTICAST_TTL: SocketOption = [0, 33];
const IP_ADD_MEMBERSHIP: SocketOption = [0, 35];
const IP_DROP_MEMBERSHIP: SocketOption = [0, 36];
const IP_MULTICAST_ALL: SocketOption = [0, 49];
const IPV6_MULTICAST_IF: SocketOption = [41, 17];
const IPV6_MULTICAST_HOPS: SocketOption = [41, 18];
const IPV6_ADD_MEMBERSHIP: SocketOption = [41, 20];
const IPV6_DROP_MEMBERSHIP: SocketOption = [41, 21];
const IPV6_MTU_DISCOVER: SocketOption = [41, 23];
const IPV6_MULTICAST_ALL: SocketOption = [41, 29];
const IPV6_RECVPKTINFO: SocketOption = [41, 49];
export const UDP_SEGMENT: SocketOption = [17, 103];
export const UDP_GRO: SocketOption = [17, 104];

/** Sets the don't-fragment bit, and refuses with EMSGSIZE what is known not to fit the path. */
const PMTUDISC_DO = 2;

/** The options of one UDP descriptor. One of `AF_INET6` can carry IPv4 too, so it gets the options of both. */
export class UdpOptions {
  readonly #ipv6: boolean;

  constructor(
    private readonly fd: number,
    domain: number,
  ) {
    this.#ipv6 = domain === AF_INET6;
  }

  /** Returns whether the kernel has the option and took the value. */
  trySet(option: SocketOption, value: number): boolean {
    try {
      setsockopt(this.fd, option, value);
      return true;
    } catch {
      return false;
    }
  }

  /** What every port gets before it binds. */
  prepare(): void {
    if (this.#ipv6) setsockopt(this.fd, IPV6_V6ONLY, 0);
    // The plain options stop at net.core.rmem_max and wmem_max. The forcing ones need CAP_NET_ADMIN.
    if (!this.trySet(SO_RCVBUFFORCE, SOCKET_BUFFER_SIZE)) this.trySet(SO_RCVBUF, SOCKET_BUFFER_SIZE);
    if (!this.trySet(SO_SNDBUFFORCE, SOCKET_BUFFER_SIZE)) this.trySet(SO_SNDBUF, SOCKET_BUFFER_SIZE);
    // Otherwise the port would hear every group that any socket on the host has joined.
    this.#trySetBoth(IP_MULTICAST_ALL, IPV6_MULTICAST_ALL, 0);
  }

  forbidFragmentation(): boolean {
    return this.#trySetBoth(IP_MTU_DISCOVER, IPV6_MTU_DISCOVER, PMTUDISC_DO);
  }

  /** Has the kernel say which address each packet came to. */
  showDestinations(): boolean {
    return this.#trySetBoth(IP_PKTINFO, IPV6_RECVPKTINFO, 1);
  }

  setTos(tos: number): boolean {
    return this.#trySetBoth(IP_TOS, IPV6_TCLASS, tos);
  }

  getTos(): number {
    return getsockopt(this.fd, this.#ipv6 ? IPV6_TCLASS : IP_TOS);
  }

  setMembership(member: boolean, group: string, interfaceAddress: string | undefined): void {
    const ip = ipBytes(group);
    if (ip.length === 4) {
      const request = Buffer.concat([ip, ipv4Interface(interfaceAddress ?? '0.0.0.0')]);
      setsockopt(this.fd, member ? IP_ADD_MEMBERSHIP : IP_DROP_MEMBERSHIP, request);
    } else {
      const request = Buffer.concat([ip], 20);
      request.writeUInt32LE(interfaceIndex(interfaceAddress ?? '::'), 16);
      setsockopt(this.fd, member ? IPV6_ADD_MEMBERSHIP : IPV6_DROP_MEMBERSHIP, request);
    }
  }

  setMulticastInterface(address: string): void {
    if (address.includes(':')) setsockopt(this.fd, IPV6_MULTICAST_IF, interfaceIndex(address));
    else setsockopt(this.fd, IP_MULTICAST_IF, ipv4Interface(address));
  }

  setMulticastHops(hops: number): void {
    setsockopt(this.fd, IP_MULTICAST_TTL, checkInteger('hops', hops, 0, 255));
    if (this.#ipv6) setsockopt(this.fd, IPV6_MULTICAST_HOPS, hops);
  }

  #trySetBoth(ipv4: SocketOption, ipv6: SocketOption, value: number): boolean {
    const took = this.trySet(ipv4, value);
    return (!this.#ipv6 || this.trySet(ipv6, value)) && took;
  }
}

function ipv4Interface(address: string): Buffer {
  const ip = ipBytes(address);
  return ip.length === 4 ? ip : refuse('the interface of an IPv4 group', 'an IPv4 address', address);
}

/** IPv6 names an interface by its index: that of the zone, as in `::%eth0`, or of the interface with the address. */
function interfaceIndex(address: string): number {
  if (address === '::') return 0;
  const ip = canonicalIp(address);
  const owner = Object.entries(networkInterfaces()).find(([, all]) => all?.some((one) => one.address === ip));
  const name = address.split('%')[1] ?? owner?.[0];
  const index = name === undefined ? 0 : indexOfZone(name);
  return index || refuse('interface', "an address of this host, or '::%' and an interface's name", address);
}
