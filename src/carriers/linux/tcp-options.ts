import { familyOf } from '../../../operators/core/ip.js';
import type { StreamPortOptions } from '../stream-port.js';
import { tcpOverhead } from '../tcp.js';
import { getsockopt, getsockoptBytes, IP_TOS, IPV6_TCLASS, setsockopt, type SocketOption } from './libc.js';
import { AF_INET6 } from './sockaddr.js';

const SO_KEEPALIVE: SocketOption = [1, 9];
const SO_MAX_PACING_RATE: SocketOption = [1, 47];
const TCP_NODELAY: SocketOption = [6, 1];
const TCP_MAXSEG: SocketOption = [6, 2];
const TCP_KEEPIDLE: SocketOption = [6, 4];
const TCP_KEEPINTVL: SocketOption = [6, 5];
const TCP_CONGESTION: SocketOption = [6, 13];
const TCP_USER_TIMEOUT: SocketOption = [6, 18];

/** The most that Linux takes for TCP_MAXSEG, and in seconds for the keep-alive times. */
const KERNEL_LIMIT = 32_767;

/** Probes that fit between the first one and the peer's deadline, so that losing some is harmless. */
const PROBES = 8;

/**
 * Applies every setting to a descriptor that has sent nothing yet, so that the handshake obeys them and accepted
 * connections inherit them. A dual-stack listener has one segment size for both families: the IPv6 one, which is smaller.
 */
export function configure(fd: number, domain: number, options: StreamPortOptions): void {
  const { mtu, rate, noDelay, warn } = options;
  const segmentSize = mtu - tcpOverhead(domain === AF_INET6 ? 6 : 4);
  const attempt = (setting: string, apply: () => void): void => {
    try {
      apply();
    } catch (error) {
      const message = `${setting} is not in effect on TCP (${(error as Error).message}). Run on a kernel that allows it.`;
      warn({ type: 'warning', setting, message });
    }
  };
  attempt('mtu', () => setsockopt(fd, TCP_MAXSEG, Math.min(segmentSize, KERNEL_LIMIT)));
  attempt('tos', () => setTos(fd, domain, options.tos));
  attempt('peerTimeout', () => watchPeer(fd, options));
  if (noDelay) attempt('noDelay', () => setsockopt(fd, TCP_NODELAY, 1));
  // The socket paces its writes. This also holds back retransmissions, and what piles up in the kernel during a fade.
  if (rate !== undefined) attempt('rate', () => setPacing(fd, (rate / 8) * (segmentSize / mtu)));
  chooseCongestionAlgorithm(fd, options);
}

/** An IPv6 descriptor marks its IPv4 peers' packets by the IPv4 option. */
export function setTos(fd: number, domain: number, tos: number): void {
  setsockopt(fd, IP_TOS, tos);
  if (domain === AF_INET6) setsockopt(fd, IPV6_TCLASS, tos);
}

export function setPeerTimeout(fd: number, milliseconds: number): void {
  setsockopt(fd, TCP_USER_TIMEOUT, Math.ceil(milliseconds));
}

export function getTos(fd: number, host: string): number {
  return getsockopt(fd, familyOf(host) === 6 ? IPV6_TCLASS : IP_TOS);
}

export function getCongestionAlgorithm(fd: number): string {
  return getsockoptBytes(fd, TCP_CONGESTION, 16).toString('latin1').split('\0')[0]!;
}

/** A SYN cookie has no room for a segment size below 536, so a connection made by one forgets ours. */
export function checkSegmentSize(fd: number, host: string, { mtu, warn }: StreamPortOptions): void {
  if (getsockopt(fd, TCP_MAXSEG) + tcpOverhead(familyOf(host)) <= mtu) return;
  const message =
    `mtu ${mtu} is not in effect on a TCP connection that the kernel accepted by SYN cookie. ` +
    'Raise the backlog, or set net.ipv4.tcp_syncookies to 0.';
  warn({ type: 'warning', setting: 'mtu', message });
}

function setPacing(fd: number, bytesPerSecond: number): void {
  setsockopt(fd, SO_MAX_PACING_RATE, Buffer.from(BigUint64Array.of(BigInt(Math.ceil(bytesPerSecond))).buffer));
}

function watchPeer(fd: number, { keepAlive, peerTimeout }: StreamPortOptions): void {
  if (keepAlive !== undefined) {
    setsockopt(fd, SO_KEEPALIVE, 1);
    setsockopt(fd, TCP_KEEPIDLE, seconds(keepAlive));
  }
  if (peerTimeout !== undefined) {
    setPeerTimeout(fd, peerTimeout);
    setsockopt(fd, TCP_KEEPINTVL, seconds((peerTimeout - (keepAlive ?? 0)) / PROBES));
  }
}

function seconds(milliseconds: number): number {
  return Math.min(Math.max(1, Math.floor(milliseconds / 1000)), KERNEL_LIMIT);
}

function chooseCongestionAlgorithm(fd: number, { congestionAlgorithms, warn }: StreamPortOptions): void {
  const refusals: string[] = [];
  for (const name of congestionAlgorithms) {
    try {
      return setsockopt(fd, TCP_CONGESTION, Buffer.from(name));
    } catch (error) {
      const forbidden = (error as NodeJS.ErrnoException).code === 'EPERM';
      refusals.push(
        forbidden
          ? `${name} is not allowed (add it to net.ipv4.tcp_allowed_congestion_control)`
          : `${name} is not in the kernel (load it with "modprobe tcp_${name}")`,
      );
    }
  }
  if (refusals.length === 0) return;
  const message = `congestion_algorithm is not in effect, so TCP uses ${getCongestionAlgorithm(fd)}: ${refusals.join('; ')}.`;
  warn({ type: 'warning', setting: 'congestion_algorithm', message });
}
