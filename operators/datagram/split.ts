import { refuse } from '../core/checks.js';
import type { Framing } from '../core/datagram.js';
import { TooLargeError } from '../core/errors.js';
import { fragmentCapacity, HEADER_SIZE, MAX_DATAGRAM_SIZE, smallestMtu, writeHeader } from './wire.js';

/** What decides how much data a packet holds. */
export interface Sizing {
  mtu: number;
  /** Bytes that later stages add. */
  overhead: number;
  framing: Framing;
}

/** Returns the bytes of data in a full fragment. Throws if a datagram of this size cannot be sent at this MTU. */
export function checkFits(size: number, host: string, { mtu, overhead, framing }: Sizing): number {
  if (size > MAX_DATAGRAM_SIZE) throw new TooLargeError('a datagram', size, MAX_DATAGRAM_SIZE);
  const added = framing.overhead(host) + overhead;
  const least = smallestMtu(added);
  if (mtu < least) refuse('mtu', `at least ${least} over ${framing.nameFor(host)}`, mtu);
  return fragmentCapacity(mtu, added);
}

/** An empty datagram still takes one: a lone final header. */
export function countFragments(size: number, capacity: number): number {
  return size <= capacity ? 1 : Math.ceil(size / capacity);
}

/** A datagram's packets end to end in one new buffer. All but the last have `HEADER_SIZE + capacity` bytes. */
export function split(data: Uint8Array, id: number, capacity: number): Buffer {
  const count = countFragments(data.length, capacity);
  const headers = count * HEADER_SIZE;
  const packets = Buffer.allocUnsafe(headers + data.length);
  // Copied once to the far end and then moved down, because a copy from part of a buffer allocates a view.
  packets.set(data, headers);
  for (let index = 0; index < count; index++) {
    const start = index * (HEADER_SIZE + capacity);
    const from = headers + index * capacity;
    const final = index === count - 1;
    if (!final) packets.copyWithin(start + HEADER_SIZE, from, from + capacity);
    writeHeader(packets, start, { id, index, final });
  }
  return packets;
}
