import type { Datagram } from '../core/datagram.js';

/** Each packet starts with a 40-bit little-endian integer: `id × 4096 + final × 2048 + index`. */
export const HEADER_SIZE = 5;
const MAX_FRAGMENTS = 2048;
/** The largest datagram, in bytes: 2,048 fragments at the smallest MTU. */
export const MAX_DATAGRAM_SIZE = 63_488;
/** Ids have 28 bits, and wrap. */
export const ID_COUNT = 2 ** 28;

export interface FragmentHeader {
  id: number;
  /** The fragment's place in its datagram, from 0. */
  index: number;
  /** Whether it is the last. */
  final: boolean;
}

/** A whole datagram, with the id that its sender gave it. */
export interface ReceivedDatagram extends Datagram {
  id: number;
  /** The sender's, on a carrier that vouches for origins. */
  publicKey?: string;
}

export function writeHeader(packet: Uint8Array, offset: number, { id, index, final }: FragmentHeader): void {
  packet[offset] = index;
  packet[offset + 1] = (id << 4) | (final ? 8 : 0) | (index >> 8);
  packet[offset + 2] = id >> 4;
  packet[offset + 3] = id >> 12;
  packet[offset + 4] = id >> 20;
}

/** Every five bytes are a valid header, so only a shorter packet gives `undefined`. */
export function readHeader(packet: Uint8Array): FragmentHeader | undefined {
  if (packet.length < HEADER_SIZE) return undefined;
  const mixed = packet[1]!;
  return {
    id: (mixed >> 4) | (packet[2]! << 4) | (packet[3]! << 12) | (packet[4]! << 20),
    index: packet[0]! | ((mixed & 7) << 8),
    final: (mixed & 8) !== 0,
  };
}

export function nextId(id: number): number {
  return (id + 1) & (ID_COUNT - 1);
}

/** How far `id` is ahead of `base` the short way round. It is negative if `id` is behind. */
export function idDistance(base: number, id: number): number {
  return ((id - base) << 4) >> 4;
}

/** The smallest MTU, where `added` is what the carrier and later stages, such as encryption, add to each packet. */
export function smallestMtu(added: number): number {
  return HEADER_SIZE + MAX_DATAGRAM_SIZE / MAX_FRAGMENTS + added;
}

/** The bytes of data that fit one packet. */
export function fragmentCapacity(mtu: number, added: number): number {
  return mtu - added - HEADER_SIZE;
}
