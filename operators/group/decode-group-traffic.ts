import { Observable, type OperatorFunction } from 'rxjs';
import type { Address, Datagram } from '../core/datagram.js';
import { decodePacket, type GroupPacket } from './wire/packet.js';
import { decodeParcel, type Parcel } from './wire/parcel.js';

export interface DecodeOptions {
  /** Hears of each datagram that is left out. */
  onMalformed(address: Address, reason: string): void;
}

/** Adds to each datagram the group packet in it. */
export function decodeGroupPackets<T extends Datagram>(options: DecodeOptions): OperatorFunction<T, T & GroupPacket> {
  return decodeWith(decodePacket, options);
}

/** Adds to each message the group parcel in it. */
export function decodeGroupParcels<T extends Datagram>(options: DecodeOptions): OperatorFunction<T, T & Parcel> {
  return decodeWith(decodeParcel, options);
}

function decodeWith<T extends Datagram, Decoded extends object>(
  decode: (bytes: Buffer) => Decoded | string,
  options: DecodeOptions,
): OperatorFunction<T, T & Decoded> {
  return (source) =>
    new Observable((subscriber) =>
      source.subscribe({
        next: (datagram) => {
          const decoded = decode(datagram.data);
          if (typeof decoded === 'string') options.onMalformed(datagram.address, decoded);
          else subscriber.next({ ...datagram, ...decoded });
        },
        error: (error: unknown) => subscriber.error(error),
        complete: () => subscriber.complete(),
      }),
    );
}
