import { Observable, type OperatorFunction } from 'rxjs';
import type { Address, Datagram } from '../core/datagram.js';
import { decodePacket } from './wire/codec.js';
import type { MessagePacket } from './wire/packet.js';

export interface DecodePacketsOptions {
  /** Hears of each packet that is dropped: one of another protocol or version, or a damaged one. */
  onMalformed?: (address: Address, reason: string) => void;
}

/**
 * Reads UDP payloads as the message protocol's packets. A bad one never errors the Observable.
 *
 * ```
 * --a--x--b--|      x is of another protocol
 * --A-----B--|
 * ```
 */
export function decodePackets({ onMalformed }: DecodePacketsOptions = {}): OperatorFunction<Datagram, MessagePacket> {
  return (source) =>
    new Observable((subscriber) =>
      source.subscribe({
        next: (datagram) => {
          const packet = decodePacket(datagram);
          if (typeof packet === 'string') onMalformed?.(datagram.address, packet);
          else subscriber.next(packet);
        },
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      }),
    );
}
