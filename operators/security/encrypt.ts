import { Observable, type OperatorFunction } from 'rxjs';
import { relay } from '../core/relay.js';
import type { Keyring, PacketWithTos } from './keyring.js';
import { keyringSource } from './keyring-source.js';
import type { NetworkKeyOptions } from './network-keyring.js';

/**
 * Encrypts and authenticates each packet, adding the keyring's `overhead`. With a network key, one packet leaves at
 * once for each that comes. With identities, packets wait for a handshake, whose own packets leave here too, and those
 * that still wait when the source completes are dropped.
 *
 * ```
 * source      -a-b--------c-|
 * key         -A-B--------C-|
 * identities  -h-----(AB)-C-|
 * ```
 *
 * @example
 * outgoing$.pipe(fragment({ mtu: 512, overhead: NETWORK_KEY_OVERHEAD }), encrypt({ key }));
 */
export function encrypt(keys: Keyring | NetworkKeyOptions): OperatorFunction<PacketWithTos, PacketWithTos> {
  const keyringFor = keyringSource(keys);
  return (source) =>
    new Observable((subscriber) => {
      const keyring = keyringFor(subscriber);
      subscriber.add(keyring.packets$.subscribe((packet) => subscriber.next(packet)));
      relay(source, subscriber, {
        next(packet) {
          const sealed = keyring.seal(packet);
          if (sealed) subscriber.next(sealed);
        },
      });
    });
}
