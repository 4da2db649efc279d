import type { SchedulerLike } from 'rxjs';
import type { Address } from '../../operators/core/datagram.js';
import { nodeCipher, type CipherFactory } from '../../operators/security/cipher.js';
import { NetworkKeyring, type NetworkKeyOptions } from '../../operators/security/network-keyring.js';
import type { AddressRules } from '../carriers/address-rules.js';
import type { Carrier } from '../carriers/carrier.js';
import { fastCipher } from '../carriers/linux/gcm.js';
import type { RejectionLog } from './rejection-log.js';

export interface KeyringHost {
  carrier: Carrier;
  rules: AddressRules;
  /** Where the socket is bound. */
  address: Address;
  scheduler: SchedulerLike;
  log: RejectionLog;
  onMove?: NetworkKeyOptions['onMove'];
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
  const { carrier, rules, scheduler, log, onMove } = host;
  const [bound, port] = host.address;
  const keyring = new NetworkKeyring({
    ...use,
    key: keys,
    peersStay: carrier.publicKeyOf !== undefined,
    isOwnAddress: (source) => source[1] === port && rules.isOwn(source[0], bound),
    callableFrom: ([source]) => rules.callableAs(bound, source).map((own) => [own, port]),
    onReject: log.add,
    onMove,
    framing: rules,
    scheduler,
    cipher: cipherOf(carrier),
  });
  for (const key of keys) key.fill(0);
  return keyring;
}
