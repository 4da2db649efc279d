import type { Subscription } from 'rxjs';
import { InvalidArgumentError } from '../core/errors.js';
import type { Keyring } from './keyring.js';
import { checkNetworkKeyOptions, NetworkKeyring, type NetworkKeyOptions } from './network-keyring.js';

/** A keyring is shared as it is. Options are checked now, and give each subscription a keyring that ends with it. */
export function keyringSource(keys: Keyring | NetworkKeyOptions): (subscription: Subscription) => Keyring {
  if (typeof keys !== 'object' || keys === null) throw new InvalidArgumentError('give a keyring, or { key }');
  if ('seal' in keys) return () => keys;
  const options = { ...keys, key: checkNetworkKeyOptions(keys) };
  return (subscription) => {
    const keyring = new NetworkKeyring(options);
    subscription.add(() => keyring.close());
    return keyring;
  };
}
