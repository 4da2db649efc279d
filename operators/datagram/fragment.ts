import { Observable, type OperatorFunction } from 'rxjs';
import { BoundedMap } from '../core/bounded.js';
import { checkAddress, checkInteger, checkOptionsObject } from '../core/checks.js';
import {
  formatAddress,
  sameAddress,
  viewOf,
  type Address,
  type Datagram,
  type Framing,
  type Payload,
} from '../core/datagram.js';
import { IP_FRAMING } from '../core/ip.js';
import { randomBelow, systemRandom, type RandomSource } from '../core/random.js';
import { relay } from '../core/relay.js';
import { checkFits, split } from './split.js';
import { windowOn } from '../core/window-on.js';
import { HEADER_SIZE, ID_COUNT, nextId, smallestMtu } from './wire.js';

export interface FragmentOptions {
  /** The largest IP packet, headers included. The default is 512. */
  mtu?: number;
  /** Bytes to leave free in each packet for a later stage, such as encryption. */
  overhead?: number;
  /** The id of the first datagram to each destination. The default is a random one. */
  firstId?: number;
  random?: RandomSource;
  /** @internal */
  framing?: Framing;
}

/** Beyond this many, the destination unused for longest is forgotten, and later starts from a new id. */
const MAX_DESTINATIONS = 16_384;

interface Destination {
  address: Address;
  id: number;
}

/**
 * Cuts each datagram into packets that fit the MTU, each with the 5-byte header. Ids count up per destination.
 * The packets are copies, so the source may reuse its buffer. A host that is not an IPv6 literal counts as IPv4.
 *
 * ```text
 * source  --A--------B----|
 * result  --(a0a1a2)-b0---|
 * ```
 *
 * A datagram of more than 63,488 bytes errors the result with `TooLargeError`, and none of it is emitted.
 *
 * @example
 * of({ data: Buffer.alloc(1000), address }).pipe(fragment({ mtu: 512 })); // packets of 484, 484 and 47 bytes
 */
export function fragment(
  options: FragmentOptions = {},
): OperatorFunction<{ data: Payload; address: Address }, Datagram> {
  checkOptionsObject(options);
  const { mtu = 512, overhead = 0, firstId, random = systemRandom, framing = IP_FRAMING } = options;
  const sizing = { mtu, overhead, framing };
  checkInteger('overhead', overhead, 0, 1024);
  checkInteger('mtu', mtu, smallestMtu(framing.overhead('') + overhead), 65_535);
  if (firstId !== undefined) checkInteger('firstId', firstId, 0, ID_COUNT - 1);

  return (source) =>
    new Observable((subscriber) => {
      const destinations = new BoundedMap<string, Destination>(MAX_DESTINATIONS);
      let latest: Destination | undefined;

      function destinationOf(address: Address): Destination {
        if (latest && address && sameAddress(latest.address, address)) return latest;
        const key = formatAddress(checkAddress(address, 'bind'));
        latest = destinations.get(key) ?? {
          address: [address[0], address[1]],
          id: firstId ?? randomBelow(random, ID_COUNT),
        };
        destinations.refresh(key, latest);
        return latest;
      }

      function emit(payload: Payload, destination: Destination): void {
        const data = viewOf(payload);
        const { address, id } = destination;
        const capacity = checkFits(data.length, address[0], sizing);
        const packets = split(data, id, capacity);
        destination.id = nextId(id);
        if (data.length <= capacity) return subscriber.next({ data: packets, address });
        const stride = HEADER_SIZE + capacity;
        const { buffer, byteOffset, length } = packets;
        for (let start = 0; start < length && !subscriber.closed; start += stride) {
          subscriber.next({ data: windowOn(buffer, byteOffset + start, Math.min(stride, length - start)), address });
        }
      }

      relay(source, subscriber, {
        next: ({ data, address }) => emit(data, destinationOf(address)),
      });
    });
}
