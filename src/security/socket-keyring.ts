import type { SchedulerLike } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import { isLoopback, isWildcard } from '../../operators/core/ip.js';
import { nodeCipher, type CipherFactory } from '../../operators/security/cipher.js';
import { NetworkKeyring, type NetworkKeyOptions } from '../../operators/security/network-keyring.js';
import type { Carrier } from '../carriers/carrier.js';
import { fastCipher } from '../carriers/linux/gcm.js';
import type { RejectionLog } from './rejection-log.js';

/** The first of 127.0.0.0/8, which all lead to this host without being listed. */
const LOOPBACKS = Array.from({ length: 8 }, (_, index) => `127.0.0.${index + 1}`);

export interface KeyringHost {
  carrier: Carrier;
  /** Where the socket is bound. */
  address: Address;
  scheduler: SchedulerLike;
  log: RejectionLog;
}

/** Only the Linux carrier may load native code. */
export function cipherOf(carrier: Carrier): CipherFactory {
  return carrier.name === 'linux' ? fastCipher() : nodeCipher;
}

export function networkKeyringFor(
  keys: Buffer[],
  host: KeyringHost,
  use: Pick<NetworkKeyOptions, 'purpose' | 'followPeers' | 'sender'>,
): NetworkKeyring {
  const { carrier, address, scheduler, log } = host;
  const isOwnAddress = ([ip, port]: Address): boolean =>
    port === address[1] && (ip === address[0] || ip === '127.0.0.1' || ip === '::1');
  const callableFrom = ([source]: Address): Address[] => {
    if (!isWildcard(address[0])) return [address];
    // Every host has the loopback addresses, so they name this one only to a caller on it.
    const ips = [
      ...(carrier.ownAddresses?.() ?? []).filter((ip) => !isLoopback(ip)),
      ...(isLoopback(source) ? LOOPBACKS : []),
    ];
    return ips.map((ip) => [ip, address[1]]);
  };
  const cipher = cipherOf(carrier);
  const place = { isOwnAddress, callableFrom };
  const keyring = new NetworkKeyring({ ...use, ...place, key: keys, onReject: log.add, scheduler, cipher });
  for (const key of keys) key.fill(0);
  return keyring;
}
