import { Observable, type OperatorFunction } from 'rxjs';
import type { Datagram } from '../core/datagram.js';
import { relay } from '../core/relay.js';
import type { AuthenticPacket, Keyring } from './keyring.js';
import { keyringSource } from './keyring-source.js';
import type { NetworkKeyOptions } from './network-keyring.js';

/**
 * Lets through the plaintext of each authentic packet, once. Any other packet goes to the keyring's `onReject`, and
 * never errors the result. A sender stays under the address that it was first heard from, even if it moves: the
 * keyring's `outward` gives the present one.
 *
 * ```
 * source  -A-x-B-A-C-|
 * result  -a---b---c-|
 * ```
 *
 * @example
 * packets$.pipe(decrypt({ key }), reassemble());
 */
export function decrypt(keys: Keyring | NetworkKeyOptions): OperatorFunction<Datagram, AuthenticPacket> {
  const keyringFor = keyringSource(keys);
  return (source) =>
    new Observable((subscriber) => {
      const keyring = keyringFor(subscriber);
      relay(source, subscriber, {
        next(packet) {
          const opened = keyring.open(packet);
          if (opened) subscriber.next(opened);
        },
      });
    });
}
