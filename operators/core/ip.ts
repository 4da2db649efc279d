import type { Framing } from './datagram.js';

export type IpFamily = 4 | 6;

/** UDP over IP, which an operator assumes unless it is told otherwise. */
export const IP_FRAMING: Framing = {
  overhead: (host) => udpOverhead(familyOf(host)),
  maxOverhead: udpOverhead(6),
  isMulticast,
  nameFor: (host) => `IPv${familyOf(host)}`,
};

/** The family on the wire. Only an IPv6 literal has a colon, and an IPv4-mapped one travels as IPv4. */
export function familyOf(host: string): IpFamily {
  return host.includes(':') && !/^::ffff:\d+\./i.test(host) ? 6 : 4;
}

/** Bytes of IP and UDP header in front of each UDP payload. */
export function udpOverhead(family: IpFamily): number {
  return family === 6 ? 48 : 28;
}

export function isMulticast(host: string): boolean {
  return /^(?:22[4-9]\.|23\d\.|ff[\da-f]{2}:)/i.test(host);
}

export function isLoopback(host: string): boolean {
  return host.startsWith('127.') || host === '::1';
}

export function isWildcard(host: string): boolean {
  return host === '0.0.0.0' || host === '::' || host === '';
}
